site_name: root_increments
theme: readthedocs
nav:
  - index.md
  - Uses:
      - stream.md
      - barriers.md
      - first-passage.md
      - pdes.md
      - sdes.md
      - from-sdeint.md
  - Background:
      - guarantees.md
      - parallel.md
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
