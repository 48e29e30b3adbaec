site_name: twoway_dist
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 2
            show_root_toc_entry: false
            show_source: false
            separate_signature: true
nav:
  - index.md
  - Tutorials:
      - tutorials/chromatin.md
      - tutorials/clones.md
      - tutorials/cluster.md
  - Guides:
      - inputs.md
      - auto.md
      - report.md
      - differences.md
      - clones.md
      - trust.md
      - notebooks.md
      - selection.md
      - clusters.md
      - chromhmm.md
      - upgrading.md
  - Reference:
      - formats.md
      - outputs.md
      - options.md
      - api.md
      - model.md
      - benchmarks.md
      - simulation.md
      - test-data.md
  - For contributors:
      - architecture.md
      - internals.md
