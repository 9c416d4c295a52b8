"""The signs by which a log shows that it lacks a part of a prompt."""

import json
import re
from typing import Any

from sigcore.hosting import Gap
from stream.records.shapes.exchange import Fields, fields_of, unwrapped, word_at

_PLACEHOLDER = re.compile(
    r"[\W_]{0,4}(fully )?(redacted|masked|scrubbed|omitted)([ _-](by|due)[ _-][\w '-]{1,40})?[\W_]{0,4}|\*{3,16}"
    r"|\s?(\[|<|__){1,2}([a-z]{1,12}[ _-])?(filtered|removed|hidden|censored|redacted|masked|scrubbed|omitted)"
    r"([ _:-][\w '-]{1,40})?(\]|>|__){1,2}\s?"
    r"|\[?[<\[]truncated( due to size exceeding limit)?[>\]]\]?"
    r"|@@@langfuseMedia:[^@]{1,200}source=field_size_limit@@@",
    re.IGNORECASE,
)
_OF_A_GATEWAY = re.compile("litellm|langfuse|exceeding limit", re.IGNORECASE)
_ENDS_CUT = re.compile(
    r"([\[(<][\w .,…]{0,30}truncated[\w .,:…]{0,40}[\])>]|(\.\.\.|…) ?truncated)[\W_]{0,4}$", re.IGNORECASE
)
_LONGEST_ENDING = 90  # characters
_CUT_MARKERS = ("(litellm_truncated", "truncated by litellm", "<truncated due to size exceeding limit>")
_LANGFUSE_MEDIA = "@@@langfuseMedia:"
_DATA_URL = re.compile(r"data:[\w/+.;=-]{1,100};base64,")
_OPENS_JSON = re.compile(r'[\s\[]*\{\s*"|\s*\[\s*"')
_OPENS_MESSAGES = re.compile(r'\s*[\[{].{0,400}?"(role|parts|content|messages)"\s*:', re.DOTALL)

_MEDIA_BLOCK = re.compile("(input_)?(image|audio|video|file|document)(_url)?|blob|uri|media|container_upload")
_MEDIA_FIELDS = ("image", "audio", "video", "document", "inline_data", "inlineData", "file_data", "fileData")
_MEDIA_SOURCES = frozenset(("source", "data", "file_uri", "fileUri"))
_MEDIA_OF_TURNS = ("images", "audio", "files", "attachments")
_STORED_BLOCKS = ("item_reference", "compaction")
_STORED_FIELDS = ("previous_response_id", "cached_content", "cachedContent")


def is_placeholder(text: str) -> bool:
    return _PLACEHOLDER.fullmatch(text) is not None


def gap_in_text(text: str) -> Gap | None:
    if is_placeholder(text):
        return "missing" if _OF_A_GATEWAY.search(text) else None
    if "truncated" in text and any(marker in text for marker in _CUT_MARKERS):
        return "cut"
    return "attachment" if _DATA_URL.match(text) or _LANGFUSE_MEDIA in text else None


def guess_from_text(text: str, is_of_tool: bool = False) -> Gap | None:
    """By a look that a real turn may have too. An agent cuts a tool's result, but before the model sees it."""
    if is_placeholder(text):
        return "missing"
    ending = text[-_LONGEST_ENDING:]
    return "cut" if not is_of_tool and "truncated" in ending.lower() and _ENDS_CUT.search(ending) else None


def _is_attachment(block: Fields) -> bool:
    if _MEDIA_BLOCK.fullmatch(word_at(block, "type")):
        has_written_source = word_at(fields_of(block.get("source")), "type") in ("text", "content")
        return not (has_written_source or block.get("text") or block.get("page_content"))
    if "role" in block:
        return any(map(block.get, _MEDIA_OF_TURNS))
    return any(not _MEDIA_SOURCES.isdisjoint(fields_of(block[name])) for name in _MEDIA_FIELDS if name in block)


def gap_in_block(block: Fields) -> Gap | None:
    """For a turn, or a part of one."""
    if word_at(block, "type") in _STORED_BLOCKS:
        return "reference"
    return "attachment" if _is_attachment(block) else None


def _refers_to_server(body: Fields) -> bool:
    if any(map(body.get, _STORED_FIELDS)):
        return True
    if body.get("object") != "response" and "input" not in body:  # elsewhere `conversation` is an application's own id
        return False
    conversation = unwrapped(body.get("conversation"))
    return bool(conversation and not isinstance(conversation, list)) or "id" in fields_of(body.get("prompt"))


def gap_in_call(*bodies: Fields) -> Gap | None:
    """For requests and responses."""
    return "reference" if any(map(_refers_to_server, bodies)) else None


def _is_unfinished(value: Any) -> bool:
    """Whole JSON with words after it is a person's prompt, unless it is of messages."""
    if not isinstance(value, str):
        return False
    try:
        if _OPENS_MESSAGES.match(value):
            json.loads(value)
        elif _OPENS_JSON.match(value):
            json.JSONDecoder(strict=False).raw_decode(value.lstrip())
    except (ValueError, RecursionError):
        return True
    return False


def gap_in_json(*values: Any) -> Gap | None:
    """For fields that hold messages, perhaps as a string of JSON. A limit on its length leaves that unfinished."""
    return "cut" if any(map(_is_unfinished, values)) else None
