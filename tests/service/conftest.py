import pytest

from stream.kafka.embedded import embedded_broker, free_address
from tests.support.brokers import ApacheKafka
from tests.support.local_site import LocalSite
from tests.support.site import Site


@pytest.fixture(scope="session")
def apache_kafka(tmp_path_factory):
    with ApacheKafka(tmp_path_factory.mktemp("kafka")) as kafka:
        yield kafka.start()


@pytest.fixture
def site(request, tmp_path):
    """On Apache Kafka if the test is marked `kafka` or --broker says so, else on the embedded broker."""
    on_kafka = request.node.get_closest_marker("kafka") or request.config.getoption("broker") == "kafka"
    with Site(request.getfixturevalue("apache_kafka").address if on_kafka else free_address(), tmp_path) as site:
        if not on_kafka:
            site.enter_context(embedded_broker(site.broker))
        yield site
        print(site.logs())


@pytest.fixture
def local(tmp_path):
    with LocalSite(tmp_path) as site:
        yield site
        print(site.logs())
