"""What the pages share."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from hashlib import sha256
from html import escape

_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1c2430;background:#fff;max-width:1120px;margin:2em auto;padding:0 1em}
h1{font-size:1.6em;margin-bottom:.2em}h2{font-size:1.2em;margin-top:1.8em}small,.muted{color:#66707e}
table{border-collapse:collapse;font-variant-numeric:tabular-nums;margin:.6em 0}
th,td{padding:.2em .7em;border-bottom:1px solid #e3e7ec;text-align:right}th{font-weight:600}
th:first-child,td:first-child{text-align:left}.over{color:#b3261e;font-weight:600}
.plots{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(28em,100%),1fr));gap:0 2em}
figure{margin:.8em 0;min-width:0;max-width:50em;break-inside:avoid}figcaption{font-weight:600}
.text{white-space:pre-wrap;overflow-wrap:anywhere;font:14px/1.8 ui-monospace,monospace;
border:1px solid #e3e7ec;padding:1em}
.green{background:#bdeccb}.red{background:#f9c9c4;text-decoration:underline dotted #b3261e}.unscored{color:#66707e}
.dropped{background:#e3e7ec;color:#66707e;text-decoration:line-through}
mark{background:none;color:inherit}.span{background:#ffe9a8;padding:.25em 0;font-weight:600}
.copied{border:solid #2456b3;border-width:0 0 3px}
"""


def _policy(scripts: Sequence[str]) -> str:
    """Nothing may be fetched, and only these scripts may run."""
    allowed = " ".join(f"'sha256-{b64encode(sha256(script.encode()).digest()).decode()}'" for script in scripts)
    return "default-src 'none'; style-src 'unsafe-inline'" + (f"; script-src {allowed}" if scripts else "")


def page(title: str, body: Iterable[str], scripts: Sequence[str] = ()) -> str:
    ending = "".join(f'<script type="module">{script}</script>' for script in scripts)
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{_policy(scripts)}">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>"
        f"{''.join(body)}{ending}</html>\n"
    )


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The first cell of a row is text; the others are HTML."""
    lines = ["".join(f"<th>{escape(name)}</th>" for name in header)]
    lines += ["".join(f"<td>{cell}</td>" for cell in (escape(row[0]), *row[1:])) for row in rows]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
