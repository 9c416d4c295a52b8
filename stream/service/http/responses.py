"""The kinds of response that the routes give."""

from collections.abc import AsyncIterator

import msgspec
from aiohttp import web

JSON = "application/json"


def json_response(content: object, status: int = 200) -> web.Response:
    return web.Response(status=status, body=msgspec.json.encode(content) + b"\n", content_type=JSON)


class Streamed(web.Response):
    """A download of any size. If making it fails, the connection is cut, so that a part is not taken for the whole."""

    def __init__(self, chunks: AsyncIterator[bytes], media_type: str, file_name: str) -> None:
        headers = {"Content-Disposition": f'attachment; filename="{file_name}"'}
        super().__init__(body=chunks, content_type=media_type, charset="utf-8", headers=headers)
