"""One self-contained page with a result's numbers, figures and problem."""

import base64
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

from defib.base.files import write_text
from defib.figures.wording import BOOKKEEPING, rows

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 58rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6rem; } h2 { font-size: 1.15rem; margin-top: 2rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .15rem 1.5rem .15rem 0;
         border-bottom: 1px solid #e4e8ee; }
th { font-weight: 500; color: #4d5868; white-space: nowrap; }
figure { margin: 2rem 0; break-inside: avoid; } img { max-width: 100%; }
figcaption { color: #4d5868; font-size: .92rem; }
summary { cursor: pointer; font-weight: 600; margin: 1rem 0 .5rem; }
pre, .message { background: #f3f5f8; padding: .75rem 1rem; overflow-x: auto; }
"""


def write_report(folder: Path, summary: Mapping[str, Any], captions: Mapping[str, str]) -> Path:
    """Write `report.html`, with the pictures that `captions` names inside it."""
    found = {key: value for key, value in summary.items() if key not in BOOKKEEPING}
    name = found.pop("title", None) or folder.resolve().name
    title = escape(f"defib {summary.get('command', summary['job'])}: {name}")
    message = found.pop("message", None)
    run = {key: summary[key] for key in BOOKKEEPING if key in summary}
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
        f'<p class="message">{escape(str(message))}</p>' if message else "",
        _table(found),
        *(_figure(folder / name, caption) for name, caption in captions.items()),
        f"<details><summary>Counts, timings (s) and versions</summary>{_table(run)}</details>",
    ]
    if (problem := folder / "problem.toml").is_file():
        text = escape(problem.read_text(encoding="utf-8", errors="replace"))
        parts.append(f"<details><summary>problem.toml</summary><pre>{text}</pre></details>")
    path = folder / "report.html"
    write_text(path, "\n".join([*parts, "</body></html>\n"]))
    return path


def _table(values: Mapping[str, Any]) -> str:
    lines = (
        f'<tr><th style="padding-left:{1.2 * depth:g}rem">{escape(label)}</th>'
        f"<td>{escape(text)}</td></tr>"
        for depth, label, text in rows(values)
    )
    return "<table>\n" + "\n".join(lines) + "\n</table>"


def _figure(path: Path, caption: str) -> str:
    image = base64.b64encode(path.read_bytes()).decode()
    return (
        f'<figure><img alt="{escape(path.stem)}" src="data:image/{path.suffix[1:]};base64,{image}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )
