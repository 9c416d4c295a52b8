"""The command line. Commands import what they need when they run, which keeps --help quick."""

import atexit
import gc
import os
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Exit, Option

from stream.cli import bag_arguments, history_arguments
from stream.cli.compiling import compiling_ahead
from stream.cli.options import (
    DEFAULT_CONFIG,
    BagPath,
    ConfigPath,
    Encoding,
    Files,
    Format,
    IdField,
    Label,
    LabelField,
    ProfileName,
    PromptField,
    TextField,
    configured,
    reading,
)
from stream.logs import log_without_settings

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

app.add_typer(bag_arguments.app, name="bag")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"sigstream {version('sigstream')}")
        raise Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Detect LLM text watermarks in a Kafka stream, over HTTP or in files, at a false-positive rate that you choose."""


@app.command()
def demo(
    export: Annotated[
        Path | None, Option(help="Instead, write sample files and a configuration to this folder.")
    ] = None,
    stay: Annotated[
        bool, Option("--stay", help="Go slowly enough to be watched in the console, and stay up until Ctrl-C.")
    ] = False,
) -> None:
    """Watch it learn, name a source and check a Word file, on an embedded broker.

    It needs no configuration and no Kafka. It streams the sample texts through a real worker, and then stops.
    With --stay, it prints the address of the console and a case token for it.
    """
    from stream.demo.run import demo, export_samples

    if stay and export is not None:
        raise typer.BadParameter("--export runs nothing, so it cannot go with --stay")
    raise Exit(demo(stay) if export is None else export_samples(export))


@app.command()
def serve(
    config: ConfigPath = DEFAULT_CONFIG,
    role: Annotated[str, Option(help="What this process is: detector, learner, or all for both.")] = "all",
    embedded: Annotated[
        bool,
        Option(
            "--embedded",
            help="Also start a broker at bootstrap_servers. It keeps nothing, so it is only for trying things out.",
        ),
    ] = False,
    offline: Annotated[bool, Option("--offline", help="Learn nothing, and only answer over HTTP.")] = False,
    bag: Annotated[Path | None, Option("--bag", help="A bag file to answer from. It implies --offline.")] = None,
    local: Annotated[
        Path | None, Option(metavar="FOLDER", help="Run without Kafka, and keep everything here. Overrides [local].")
    ] = None,
) -> None:
    """Run the service, on a local folder or on Kafka.

    On a local folder, one process does everything. On Kafka, a detector reads documents and writes verdicts, and
    answers over HTTP if that is configured. The learner reads labelled texts and keeps the bag. Run any number of
    detectors, and one learner. Any missing topics are created.
    """
    with compiling_ahead():
        from stream.cli.serve import serve

        raise Exit(serve(configured(config), role, embedded, offline, bag, local))


@app.command()
def backup(
    out: Annotated[Path, Option(metavar="FOLDER", help="The new folder to write.")], config: ConfigPath = DEFAULT_CONFIG
) -> None:
    """Copy the local folder as it is at one moment, even while the service runs.

    The copy is a local folder itself, so `sigstream serve --local` can start from it.
    """
    from stream.cli.backup import backup

    raise Exit(backup(configured(config), out))


@app.command()
def publish(
    files: Files,
    config: ConfigPath = DEFAULT_CONFIG,
    labelled: Annotated[bool, Option("--labelled", help="Send to the learner, not to the detectors.")] = False,
    text_field: TextField = None,
    id_field: IdField = None,
    prompt_field: PromptField = None,
    label_field: LabelField = None,
    label: Label = None,
    kind: Format = None,
    encoding: Encoding = None,
    profile: Annotated[
        str | None, Option("--profile", help="For records that name none: a profile, or '*' for documents.")
    ] = None,
) -> None:
    """Send files to the service.

    The records go to the documents topic, or with --labelled or --label to the learner. A local folder takes only
    records for the learner.
    """
    from stream.cli.publish import publish

    settings = configured(config)
    options = reading(
        settings, kind, encoding, label, text=text_field, id=id_field, label=label_field, prompt=prompt_field
    )
    raise Exit(publish(settings, labelled or label is not None, files, options, profile))


@app.command()
def tail(
    config: ConfigPath = DEFAULT_CONFIG,
    topic: Annotated[str, Option(help="The topic to read: verdicts, amendments, events or dead-letter.")] = "verdicts",
    new: Annotated[bool, Option("--new", help="Skip what the topic already holds.")] = False,
    count: Annotated[int | None, Option("--count", "-n", min=1, help="Stop after this many records.")] = None,
    idle: Annotated[float | None, Option(min=0, help="Stop after this many seconds without a record.")] = None,
) -> None:
    """Print verdicts, amendments, events or dead letters, one JSON line each.

    The verdicts of a local folder are not in a topic: use `sigstream history`.
    """
    from stream.cli.tail import tail

    raise Exit(tail(configured(config), topic, new, count, idle))


app.command()(history_arguments.history)


@app.command()
def status(
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Annotated[bool, Option("--json", help="Print what GET /status answers.")] = False,
) -> None:
    """Say what is wrong with the service, and what to do.

    It ends with 0 if there is no problem, and with 1 if there is one.
    """
    from stream.cli.status import status

    raise Exit(status(configured(config), as_json))


@app.command()
def detect(
    files: Files,
    config: ConfigPath = DEFAULT_CONFIG,
    bag: BagPath = None,
    text_field: TextField = None,
    id_field: IdField = None,
    prompt_field: PromptField = None,
    kind: Format = None,
    encoding: Encoding = None,
    profile: Annotated[
        str | None, Option("--profile", help="For records that name none: a profile, or '*' to test them all.")
    ] = None,
    jobs: Annotated[
        int | None, Option(min=1, help="The most processes to use. By default one for each core, up to 4.")
    ] = None,
    sign: Annotated[bool, Option("--sign", help="Add a signed receipt to each verdict. It needs [signing].")] = False,
) -> None:
    """Judge files without Kafka: one JSON line per record, in order.

    On Linux a large input is spread over the cores, and the output is the same as with one. A profile with a
    language model runs in one process.
    """
    from stream.cli.detect import detect

    settings = configured(config)
    options = reading(settings, kind, encoding, text=text_field, id=id_field, prompt=prompt_field)
    with compiling_ahead(bag is not None):
        raise Exit(detect(settings, bag, files, options, profile, jobs, sign))


@app.command()
def verify(
    receipt: Annotated[
        str, Argument(metavar="RECEIPT", help="A file with the receipt or its verdict, or the receipt; or -.")
    ],
    file: Annotated[Path, Argument(metavar="FILE", help="The document, or a file of records that holds it.")],
    public_key: Annotated[
        Path, Option("--public-key", "--jwks", help="The issuer's public key in PEM, or its JSON Web Key Set.")
    ],
    text_field: Annotated[
        str | None, Option(help="For a file of records, the field, column or path with the text.")
    ] = None,
    config: Annotated[
        Path | None, Option("--config", "-c", help="The issuer's configuration, to ask its archive about the verdict.")
    ] = None,
) -> None:
    """Check a receipt against a document, offline.

    It needs no configuration. It ends with 0 if the receipt is true for the document, and with 1 if it is not. With
    -c it also ends with 1 if the verdict has been withdrawn.
    """
    from stream.cli.verify import verify

    raise Exit(verify(receipt, file, public_key, text_field, configured(config) if config else None))


@app.command()
def learn(
    files: Files,
    out: Annotated[Path | None, Option(help="The bag file to write. With --bag, the default is that file.")] = None,
    bag: Annotated[Path | None, Option(help="Go on from this bag file.")] = None,
    config: ConfigPath = DEFAULT_CONFIG,
    text_field: TextField = None,
    id_field: IdField = None,
    prompt_field: PromptField = None,
    label_field: LabelField = None,
    label: Label = None,
    kind: Format = None,
    encoding: Encoding = None,
) -> None:
    """Learn a calibrated bag from labelled files, without Kafka."""
    from stream.cli.learn import learn

    settings = configured(config)
    options = reading(
        settings, kind, encoding, label, text=text_field, id=id_field, label=label_field, prompt=prompt_field
    )
    with compiling_ahead():
        raise Exit(learn(settings, bag, out, files, options))


@app.command()
def evaluate(
    files: Files,
    config: ConfigPath = DEFAULT_CONFIG,
    held_out: Annotated[
        list[Path] | None, Option(help="Labelled texts to test on. Without it, a part of FILE is held out.")
    ] = None,
    model_text: Annotated[list[Path] | None, Option(help="Model output with no watermark, to test on.")] = None,
    shift_to: Annotated[list[Path] | None, Option(help="Watermarked texts of another kind, for drift.")] = None,
    masked_texts: Annotated[
        list[Path] | None, Option(help="Watermarked texts generated with repeated contexts of 8 tokens masked.")
    ] = None,
    independent: Annotated[
        list[Path] | None,
        Option(help="Texts written without sight of the logged outputs, to count wrong sources. They need no label."),
    ] = None,
    kind_field: Annotated[
        str | None, Option(help="The field or path with a natural text's kind. By default each file is a kind.")
    ] = None,
    out: Annotated[Path, Option(help="The folder for evaluation.json and evaluation.html.")] = Path(),
    wordnet: Annotated[Path | None, Option(help="WordNet's database folder, for the synonym edit.")] = None,
    masked_model: Annotated[str | None, Option(help="A masked language model, for the substitution edit.")] = None,
    quick: Annotated[
        bool, Option("--quick", help="Leave out the comparison of group sizes, and the drift replay.")
    ] = False,
    profile: ProfileName = None,
    text_field: TextField = None,
    id_field: IdField = None,
    prompt_field: PromptField = None,
    label_field: LabelField = None,
    kind: Format = None,
    encoding: Encoding = None,
) -> None:
    """Measure recall and false positives on your labelled files.

    It prints a table, and writes evaluation.json and evaluation.html.
    """
    from stream.cli.evaluate import Sources, evaluate

    sources = Sources(
        files=files,
        held_out=held_out or [],
        model_text=model_text or [],
        shift_to=shift_to or [],
        masked=masked_texts or [],
        independent=independent or [],
        kind_field=kind_field,
    )
    settings = configured(config)
    options = reading(settings, kind, encoding, text=text_field, id=id_field, label=label_field, prompt=prompt_field)
    with compiling_ahead():
        raise Exit(evaluate(settings, profile, sources, options, out, wordnet, masked_model, quick))


@app.command()
def explain(
    file: Annotated[Path, Argument(metavar="FILE", help="A document, or a file of records; or -.")],
    config: ConfigPath = DEFAULT_CONFIG,
    bag: BagPath = None,
    record: Annotated[str | None, Option("--id", help="The record to explain. By default the first.")] = None,
    html: Annotated[Path | None, Option(help="Also write the explanation to this HTML file.")] = None,
    text_field: TextField = None,
    id_field: IdField = None,
    prompt_field: PromptField = None,
    kind: Format = None,
    encoding: Encoding = None,
) -> None:
    """Show one text's green, red and dropped tokens, and why."""
    from stream.cli.explain import explain

    settings = configured(config)
    options = reading(settings, kind, encoding, text=text_field, id=id_field, prompt=prompt_field)
    with compiling_ahead(bag is not None):
        raise Exit(explain(settings, bag, file, record, html, options))


@app.command()
def init(
    folder: Annotated[
        Path | None, Argument(metavar="[FOLDER]", help="With --local, the folder. The default is sigstream-data.")
    ] = None,
    out: Annotated[Path, Option("--out", "--config", "-c", help="The file to write.")] = DEFAULT_CONFIG,
    source: Annotated[
        Path | None, Option("--from", help="Take the settings from the generator's own JSON or YAML file.")
    ] = None,
    scheme: Annotated[
        str | None,
        Option(help="The scheme: kgw, sweet, unigram, exp or synthid. The default is the first that the toolkit has."),
    ] = None,
    toolkit: Annotated[
        str | None,
        Option(
            help="The generator: markllm, transformers, lm-watermarking, tgi, vllm, sglang, tensorrt-llm, "
            "synthid-text or textseal. Without --from, the default is markllm."
        ),
    ] = None,
    tokenizer: Annotated[str | None, Option(help="The model's tokenizer: a file, a folder or a hub id.")] = None,
    device: Annotated[str, Option(help="Where the text was generated: cpu or cuda.")] = "cpu",
    bootstrap_servers: Annotated[str, Option(help="Your Kafka brokers.")] = "127.0.0.1:9092",
    local: Annotated[bool, Option("--local", help="Run on one machine with no Kafka, from a local folder.")] = False,
    profile: Annotated[
        str | None, Option("--profile", help="The profile's name. If the file exists, the profile is added to it.")
    ] = None,
    model: Annotated[
        list[str] | None, Option(help="A model that carries this watermark, as a gateway logs it. It can be repeated.")
    ] = None,
) -> None:
    """Write a commented configuration, or add a profile to one."""
    from stream.cli.init import Generator, init

    if folder and not local:
        raise typer.BadParameter(f"{folder} is taken for a local folder, which needs --local")
    if local:
        folder = folder or out.parent / "sigstream-data"
    generator = Generator(source, scheme, toolkit, tokenizer, device)
    raise Exit(init(out, generator, bootstrap_servers, folder, profile, model or []))


@app.command()
def doctor(
    files: Annotated[list[Path] | None, Argument(metavar="[FILE]...", help="Texts known to be watermarked.")] = None,
    config: ConfigPath = DEFAULT_CONFIG,
    offline: Annotated[bool, Option("--offline", help="Leave Kafka and the local folder out.")] = False,
    profile: ProfileName = None,
    text_field: TextField = None,
    id_field: IdField = None,
    prompt_field: PromptField = None,
    kind: Format = None,
    encoding: Encoding = None,
) -> None:
    """Check the set-up, and find the settings that fit texts.

    It checks the profiles, the HTTP settings, and the local folder or the broker and its topics. It measures the speed
    of each profile. Given watermarked texts, it also searches for the settings that they were generated with.
    """
    from stream.cli.doctor import doctor

    settings = configured(config)
    options = reading(settings, kind, encoding, text=text_field, id=id_field, prompt=prompt_field)
    raise Exit(doctor(settings, profile, files or [], options, offline))


def _before_exit() -> None:
    """Skip the last collection, which is slow. But torch's compiler reports every object left uncollected as a leak."""
    (gc.unfreeze if "torch" in sys.modules else gc.freeze)()


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # scale-out is by process
    os.environ.setdefault("TRANSFORMERS_NO_ADVISORY_WARNINGS", "1")
    # Imports and batches make many objects and few cycles; collecting less often saves a quarter of the start-up.
    gc.set_threshold(200_000)
    atexit.register(_before_exit)
    log_without_settings()
    try:
        app(prog_name="sigstream")
    except Exception as error:
        from sigcore import BagError, ConfigError, SigstreamError
        from stream.cli.output import say

        if not isinstance(error, SigstreamError | OSError):
            raise
        say(f"sigstream: {error}")
        sys.exit(2 if isinstance(error, ConfigError | BagError | OSError) else 1)
