"""How logs and labelled records arrive: as bodies of any size, at /labelled and at the routes of OTLP."""
