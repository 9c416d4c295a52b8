import http.client
import json
from contextlib import closing


def detect(address, document, token=None, tls=None):
    """The status and body of POST /detect."""
    connection = (
        http.client.HTTPSConnection(address, timeout=30, context=tls)
        if tls
        else http.client.HTTPConnection(address, timeout=30)
    )
    headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})
    with closing(connection):
        connection.request("POST", "/detect", json.dumps(document), headers)
        answer = connection.getresponse()
        return answer.status, json.load(answer)
