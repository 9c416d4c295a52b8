PYTHON ?= python3
DEMO := .venv-demo/bin
DEV := .venv-test/bin
PEERS := .venv-peers/bin
GATEWAYS := .venv-gateways/bin
PYTEST := $(DEV)/pytest --numprocesses 2 --dist worksteal

# Packages are compiled as they are first imported, which is far quicker than compiling all on installation.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo check test lint test-reference test-kafka test-postgres test-deploy test-browser test-office test-gateways chaos chaos-short docs serve-docs references screenshots dashboard benchmark benchmark-capacity benchmark-large-service benchmark-slow-stream benchmark-monitoring benchmark-unlogged benchmark-keys benchmark-decoys benchmark-solver benchmark-kafka benchmark-service benchmark-naming benchmark-local benchmark-archive benchmark-http benchmark-profiles

demo: .venv-demo/installed
	@$(DEMO)/sigstream demo

check: lint
	$(PYTEST) --quick -q $(ARGS)

test: .venv-test/installed
	$(PYTEST) $(ARGS)

lint: .venv-test/installed
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(DEV)/lint-imports

# Needs data that may not be redistributed, in the folder that SIGSTREAM_REFERENCE_DATA names.
test-reference: .venv-test/installed
	$(PYTEST) -m reference tests/reference $(ARGS)

# Needs Java 17 and Maven. These tests mostly wait, so more run at once than there are cores.
test-kafka: .venv-test/installed
	deploy/local-kafka.sh fetch
	$(PYTEST) --numprocesses 3 tests/service -m "not chaos and not gateways and not postgres" --broker kafka --ignore tests/service/test_demo.py $(ARGS)

# Needs PostgreSQL's initdb and postgres, on PATH or where Debian puts them. The tests start servers of their own.
test-postgres: .venv-test/installed
	$(PYTEST) -m postgres tests/stream/archive tests/released tests/service tests/deploy $(ARGS)

# Needs helm, prometheus and promtool on PATH.
test-deploy: .venv-test/installed
	$(PYTEST) -m deploy tests/deploy $(ARGS)

# Needs chromium on PATH.
test-browser: .venv-test/installed
	$(DEV)/pytest -m browser tests/stream/http $(ARGS)

# Needs chromium and soffice on PATH, with Calc and Impress, and the Noto, DejaVu and Liberation fonts.
test-office: .venv-test/installed
	$(DEV)/pytest -m office tests/stream/documents $(ARGS)

test-gateways: .venv-test/installed .venv-gateways/installed
	GATEWAYS_BIN=$(abspath $(GATEWAYS)) $(DEV)/pytest -m gateways tests/service/gateways $(ARGS)

chaos: .venv-test/installed
	$(DEV)/pytest -m chaos -s tests/service

chaos-short: .venv-test/installed
	$(DEV)/pytest -m chaos -s tests/service/test_chaos.py --chaos-rounds 5 $(ARGS)

docs: .venv-test/installed
	$(DEV)/mkdocs build --strict

serve-docs: .venv-test/installed
	$(DEV)/mkdocs serve $(ARGS)

references: .venv-test/installed
	$(DEV)/python docs/references.py
	$(DEV)/python docs/picture.py

# Needs chromium on PATH.
screenshots: .venv-test/installed
	$(DEV)/python docs/screenshots.py

dashboard: .venv-test/installed
	$(DEV)/python deploy/grafana/dashboard.py > helm/files/dashboard.json

benchmark: .venv-test/installed .venv-peers/installed
	$(PEERS)/pip install --quiet --no-compile --no-deps --requirement benchmarks/peers-bare.txt
	$(DEV)/python -m benchmarks.chat_rates $(ARGS)
	$(DEV)/python -m benchmarks.start_up
	$(DEV)/python -m benchmarks.detection $(PEERS)/python
	$(DEV)/python -m benchmarks.large_models
	$(DEV)/python -m benchmarks.memory
	$(DEV)/python -m benchmarks.cores

benchmark-capacity: .venv-test/installed
	$(DEV)/python -m benchmarks.capacity $(ARGS)

benchmark-large-service: .venv-test/installed
	$(DEV)/python -m benchmarks.large_service $(ARGS)

benchmark-slow-stream: .venv-test/installed
	$(DEV)/python -m benchmarks.slow_stream $(ARGS)

benchmark-naming: .venv-test/installed
	$(DEV)/python -m benchmarks.naming $(ARGS)

benchmark-local: .venv-test/installed
	$(DEV)/python -m benchmarks.local $(ARGS)

benchmark-archive: .venv-test/installed
	$(DEV)/python -m benchmarks.archive $(ARGS)

benchmark-monitoring: .venv-test/installed
	$(DEV)/python -m benchmarks.monitoring

benchmark-unlogged: .venv-test/installed
	$(DEV)/pip install --quiet --editable '.[model]'
	$(DEV)/pip install --quiet --no-compile --no-deps --target .venv-test/peers --requirement benchmarks/peers-bare.txt
	PYTHONPATH=.venv-test/peers $(DEV)/python -m benchmarks.unlogged $(ARGS)

benchmark-keys: .venv-test/installed
	$(DEV)/python -m benchmarks.keys $(ARGS)

benchmark-decoys: .venv-test/installed
	$(DEV)/python -m benchmarks.decoys $(ARGS)

benchmark-solver: .venv-test/installed
	$(DEV)/python -m benchmarks.solver

benchmark-http: .venv-test/installed
	$(DEV)/python -m benchmarks.http_api

benchmark-profiles: .venv-test/installed
	$(DEV)/python -m benchmarks.all_profiles

benchmark-kafka: .venv-test/installed
	$(DEV)/python -m benchmarks.kafka_and_file $(ARGS)

benchmark-service: .venv-test/installed
	$(DEV)/python -m benchmarks.service $(ARGS)

.venv-demo/installed: PACKAGES := --editable '.[embedded]'
.venv-test/installed: PACKAGES := --editable '.[embedded,dev]'
.venv-gateways/installed: PACKAGES := --requirement tests/service/gateways/requirements.txt
.venv-peers/installed: PACKAGES := --requirement benchmarks/peers.txt

.venv-%/installed: pyproject.toml deploy/version.py
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sigstream needs Python 3.11: set PYTHON")'
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --no-compile $(PACKAGES)
	@touch $@
