"""One call to a model, as each server and gateway logs it. OTLP comes from the OpenTelemetry SDK's own encoder."""

import hashlib
import json
from datetime import UTC, datetime
from itertools import zip_longest
from typing import NamedTuple

from google.protobuf.json_format import MessageToDict
from opentelemetry.exporter.otlp.proto.common.log_encoder import encode_logs
from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans
from opentelemetry.logs import LogRecord
from opentelemetry.sdk.logs import LoggerProvider
from opentelemetry.sdk.logs.export import InMemoryLogRecordExporter, SimpleLogRecordProcessor
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from opentelemetry.trace import NonRecordingSpan, SpanContext, set_span_in_context

SYSTEM = "You are a careful editor."
LAST_TURN = "Yes, that one."
REASONING = "The writer wants few changes."


class Call(NamedTuple):
    """What the person wrote is never in the first or the last turn."""

    id: str
    question: str
    answer: str
    model: str = "ours"
    user: str | None = None
    time: int | None = None  # in seconds

    @property
    def nanoseconds(self):
        return self.time and self.time * 10**9

    @property
    def turns(self):
        return [
            {"role": "user", "content": [{"type": "text", "text": self.question}]},
            {"role": "assistant", "content": "Do you mean this?"},
            {"role": "user", "content": LAST_TURN},
        ]

    @property
    def messages(self):
        return [{"role": "system", "content": SYSTEM}, *self.turns]

    @property
    def halves(self):
        middle = len(self.answer) // 2
        return self.answer[:middle], self.answer[middle:]


def _known(**fields):
    return {name: value for name, value in fields.items() if value is not None}


def named_as_span(name):
    return hashlib.sha256(name.encode()).hexdigest()[:16]


def completion_of(call):
    message = {"role": "assistant", "content": call.answer, "reasoning_content": REASONING}
    choice = {"index": 0, "message": message, "finish_reason": "stop"}
    response = {"id": call.id, "object": "chat.completion", "model": call.model, "choices": [choice]}
    return response | _known(created=call.time)


def chat(call):
    request = {"model": call.model, "messages": call.messages} | _known(user=call.user)
    return {"request": request, "response": completion_of(call)}


def completions(call):
    response = {"id": call.id, "object": "text_completion", "model": call.model, "choices": [{"text": call.answer}]}
    request = {"prompt": f"{SYSTEM}\n{call.question}\n{LAST_TURN}"} | _known(user=call.user)
    return {"request": request, "response": response | _known(created=call.time)}


def responses(call):
    output = [
        {"type": "reasoning", "content": [{"type": "reasoning_text", "text": REASONING}]},
        {"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": t} for t in call.halves]},
    ]
    tool_result = {"type": "function_call_output", "call_id": "c1", "output": json.dumps({"file": call.question})}
    response = {"id": call.id, "object": "response", "model": call.model, "output": output, "text": {"format": {}}}
    response |= _known(safety_identifier=call.user, created_at=call.time)
    return {"request": {"instructions": SYSTEM, "input": [tool_result]}, "response": response | {"error": None}}


def anthropic(call):
    blocks = [{"type": "thinking", "thinking": REASONING, "signature": "c2ln" * 80}]
    blocks += [{"type": "text", "text": text} for text in call.halves]
    response = {"id": call.id, "type": "message", "role": "assistant", "model": call.model, "content": blocks}
    request = {"system": SYSTEM, "messages": call.turns} | _known(metadata=call.user and {"user_id": call.user})
    return {"request": request, "response": response} | _known(time=call.time)  # a message has no time of its own


def litellm(call):
    payload = {"id": call.id, "call_type": "acompletion", "status": "success", "model": f"hosted_vllm/{call.model}"}
    payload |= {"custom_llm_provider": "hosted_vllm", "model_group": "chat"}
    payload |= _known(end_user=call.user, startTime=call.time)
    return payload | {"messages": call.messages, "response": completion_of(call._replace(model="chat"))}


def langfuse(call):
    row = {"id": call.id, "trace_id": "t1", "type": "GENERATION", "level": "DEFAULT", "provided_model_name": call.model}
    started = call.time and datetime.fromtimestamp(call.time, UTC).strftime("%Y-%m-%d %H:%M:%S.%f")
    row |= _known(user_id=call.user, start_time=started)
    output = {"role": "assistant", "content": call.answer}
    return row | {"input": json.dumps(call.messages), "output": json.dumps(output)}


def messages(call):
    ending = [{"role": "assistant", "content": call.answer}]
    conversation = {"id": call.id, "model": call.model, "messages": [*call.messages, *ending]}
    return conversation | _known(user=call.user, time=call.time)


def sharegpt(call):
    turns = [
        ("human", "Hello."),
        ("gpt", "Hello."),
        ("human", call.question),
        ("gpt", call.answer),
        ("human", "Thank you."),
    ]
    conversation = {"id": call.id, "conversations": [{"from": role, "value": text} for role, text in turns]}
    return conversation | _known(user=call.user, time=call.time)


def batch_input(call):
    body = {"model": call.model, "messages": call.messages} | _known(user=call.user)
    return {"custom_id": f"for-{call.id}", "method": "POST", "url": "/v1/chat/completions", "body": body}


def batch_output(call):
    response = {"status_code": 200, "body": completion_of(call)}
    return {"id": "batch_req_1", "custom_id": f"for-{call.id}", "response": response, "error": None}


def _inference(call, encode):
    def turn(role, *parts):
        return {"role": role, "parts": [{"type": kind, "content": text} for kind, text in parts]}

    answer = turn("assistant", ("reasoning", REASONING), *(("text", text) for text in call.halves))
    return {
        "gen_ai.operation.name": "chat",
        "gen_ai.request.model": call.model,
        "gen_ai.response.id": call.id,
        "gen_ai.system_instructions": encode([{"type": "text", "content": SYSTEM}]),
        "gen_ai.input.messages": encode([turn("user", ("text", call.question)), turn("user", ("text", LAST_TURN))]),
        "gen_ai.output.messages": encode([answer]),
        **_known(**{"user.id": call.user}),
    }


def exported_spans(all_attributes, start_times=()):
    provider = TracerProvider(shutdown_on_exit=False)
    provider.add_span_processor(SimpleSpanProcessor(exporter := InMemorySpanExporter()))
    for attributes, start_time in zip_longest(all_attributes, start_times):
        provider.get_tracer("test").start_span("a span", attributes=attributes, start_time=start_time).end()
    return encode_spans(exporter.get_finished_spans())


def exported_events(events):
    provider = LoggerProvider(shutdown_on_exit=False)
    provider.add_log_record_processor(SimpleLogRecordProcessor(exporter := InMemoryLogRecordExporter()))
    for event in events:
        provider.get_logger("test").emit(event)
    return encode_logs(exporter.get_finished_logs())


def spans(calls):
    all_attributes = [{"http.route": "/chat"}, *(_inference(call, json.dumps) for call in calls)]
    return exported_spans(all_attributes, [None, *(call.nanoseconds for call in calls)])


def events(calls):
    name = "gen_ai.client.inference.operation.details"
    return exported_events(
        [LogRecord(event_name=name, timestamp=call.nanoseconds, attributes=_inference(call, list)) for call in calls]
    )


def older_events(call):
    """An event for each turn, and last one for the choice. The output's id is `named_as_span(call.id)`."""
    context = set_span_in_context(NonRecordingSpan(SpanContext(1, int(named_as_span(call.id), 16), False)))
    bodies = [(f"gen_ai.{turn['role']}.message", {"content": turn["content"]}) for turn in call.messages]
    bodies.append(("gen_ai.choice", {"index": 0, "message": {"role": "assistant", "content": call.answer}}))
    return [LogRecord(event_name=name, body=body, context=context) for name, body in bodies]


def _encoded(records):
    return [json.dumps(record).encode() for record in records]


JSON_SHAPES = (chat, completions, responses, anthropic, litellm, langfuse, messages, sharegpt)

# From calls to the values of Kafka records, which are also the lines of a file unless they are Protobuf.
SHAPES = {
    **{shape.__name__: lambda calls, shape=shape: _encoded(map(shape, calls)) for shape in JSON_SHAPES},
    "batch": lambda calls: _encoded([*map(batch_input, calls), *map(batch_output, calls)]),
    "spans-json": lambda calls: _encoded([MessageToDict(spans(calls))]),
    "spans-protobuf": lambda calls: [spans(calls).SerializeToString()],
    "events-json": lambda calls: _encoded([MessageToDict(events(calls), preserving_proto_field_name=True)]),
    "events-protobuf": lambda calls: [events(calls).SerializeToString()],
}


def write_log(path, shape, calls):
    path.write_bytes(b"\n".join(SHAPES[shape](calls)))
    return path
