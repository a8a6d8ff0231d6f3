site_name: root_increments
theme: readthedocs
nav:
  - index.md
  - Guides:
      - decisions.md
      - fitting.md
      - options.md
      - shapes.md
      - media.md
      - sdes.md
      - from-sdeint.md
  - Reference:
      - first-passage.md
      - pdes.md
      - schemes.md
      - stream.md
      - barriers.md
      - parallel.md
      - guarantees.md
  - Background:
      - benchmarks.md
      - method.md
      - architecture.md
  - api.md
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            filters: ["!^_", "^__call__$"]
