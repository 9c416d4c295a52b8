"""What the service and its commands need from where the records and bags are kept: Kafka, or a local folder."""
