from tests.service.conftest import apache_kafka, site

__all__ = ["apache_kafka", "site"]
