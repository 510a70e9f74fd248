site_name: fusion-sim
theme:
  name: readthedocs
  highlightjs: false  # It would come from the network.
  navigation_depth: 2
  sticky_navigation: false  # It would scroll the search box out of sight.
use_directory_urls: false  # So that the pages also open from a folder.
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  *.py
  __pycache__/
hooks:
  - docs/manual/hooks.py
extra_css:
  - manual/style.css
extra_javascript:
  - manual/search.js
markdown_extensions:
  - def_list
  - md_in_html

nav:
  - Home: index.md
  - Start:
      - tutorial.md
      - glossary.md
      - gallery.md
  - Guides:
      - timing-studies.md
      - sweeps.md
      - audit.md
      - simpy.md
      - Real logs: logs.md
      - faults.md
      - live.md
      - Vectors: vectors.md
      - Control: control.md
      - Ranges: ranges.md
      - Your own classes: extending.md
  - Method:
      - method.md
      - paper.md
      - wary.md
      - guarded.md
      - validation.md
      - performance.md
  - Reference:
      - scenario.md
      - commands.md
      - python-api.md
      - log-formats.md
      - results.md
      - reports.md
  - Project:
      - changelog.md
      - contributing.md
      - architecture.md
