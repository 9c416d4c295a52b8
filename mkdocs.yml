site_name: sigstream
site_description: A streaming detector of LLM text watermarks
theme:
  name: readthedocs
  highlightjs: false  # it would be loaded from another site
use_directory_urls: false  # so that links work from disk
extra_css: [site.css]
hooks: [docs/from_disk.py]
exclude_docs: |
  *.py
  __pycache__/
markdown_extensions: [tables, fenced_code, toc]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start:
      - index.md
      - concepts.md
      - quickstart.md
  - Guides:
      - guides/vllm.md
      - guides/connect.md
      - logs.md
      - guides/budget.md
      - guides/read-a-verdict.md
      - guides/documents.md
      - guides/http.md
      - guides/archive.md
      - guides/review.md
      - guides/erase.md
      - guides/receipts.md
      - guides/ai-act.md
      - guides/rotate-a-key.md
      - library.md
      - guides/upgrade.md
  - Running it:
      - guides/one-machine.md
      - guides/watch.md
      - operations.md
      - deployment.md
  - How it works:
      - method.md
      - results.md
      - performance.md
      - architecture.md
  - Reference:
      - commands.md
      - configuration.md
      - records.md
      - metrics.md
      - schemes.md
      - api.md
