# The checks of `make lint`, with the tools that it installs in .venv-test.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv-test/bin/ruff check --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv-test/bin/ruff format --force-exclude
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: .venv-test/bin/mypy
        language: system
        files: ^(sigcore/|stream/|pyproject\.toml$)
        pass_filenames: false
      - id: lint-imports
        name: import-linter
        entry: .venv-test/bin/lint-imports
        language: system
        files: ^(sigcore/|stream/|pyproject\.toml$)
        pass_filenames: false
