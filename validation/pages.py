"""Writing the tables that the docs include."""

from pathlib import Path

TABLES = Path(__file__).resolve().parents[1] / "docs" / "validation" / "tables"


def write_markdown(name, header, rows):
    lines = [header, ["---"] * len(header), *rows]
    text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    text = text.replace("\\*", "*").replace("*", "\\*")  # 2π* must not start an emphasis
    (TABLES / f"{name}.md").write_text(text, encoding="utf-8")
    print(text, flush=True)
