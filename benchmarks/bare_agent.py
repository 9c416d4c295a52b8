"""A Faust agent with Faust's defaults that only copies records. Arguments: the broker, a topic prefix, a folder."""

import sys

import faust

broker, prefix, folder = sys.argv[1:]
app = faust.App(
    f"{prefix}-bare", broker=f"kafka://{broker}", datadir=folder, web_enabled=False, key_serializer="raw",
    value_serializer="raw", topic_allow_declare=False, topic_disable_leader=True,
)  # fmt: skip
copies = app.topic(f"{prefix}.verdicts")


@app.agent(app.topic(f"{prefix}.documents"))
async def copy(stream):
    async for key, value in stream.items():
        await copies.send(key=key, value=value)


if __name__ == "__main__":
    faust.Worker(app, loglevel="error", quiet=True).execute_from_commandline()
