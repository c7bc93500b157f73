site_name: multilevel-pf
site_dir: build/site
strict: true
use_directory_urls: false  # so that the site opens from disk
exclude_docs: /site/*.py
hooks: [docs/site/hooks.py]
theme: {name: readthedocs, highlightjs: false, navigation_depth: 3}
extra_css: [site/code.css, site/style.css]
validation: {omitted_files: warn, anchors: warn, unrecognized_links: warn}

nav:
  - Start: index.md
  - Tutorials: [tutorials/nile.md, tutorials/flu.md, tutorials/kinetics.md, tutorials/volatility.md]
  - Manual:
      - your-model.md
      - jumps.md
      - data.md
      - inference.md
      - states.md
      - accuracy.md
      - commands.md
      - from-pomp.md
      - from-nonmem.md
  - Reference: [api.md, method.md, performance.md, workflow.md, architecture.md]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            # A distribution inherits its arguments from a named tuple, where they cannot be seen.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            line_length: 80
            separate_signature: true
            show_bases: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
