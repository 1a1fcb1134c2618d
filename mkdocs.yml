# `mkdocs serve` shows the manual, and `mkdocs build` writes it to build/manual.
# There is no list of pages: a file in docs/guide or docs/reference appears in the order of its name.
site_name: bayesvine
site_dir: build/manual
use_directory_urls: false  # so that the pages open from a folder, without a server
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false  # the theme's own would be fetched from the network
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site/style.css]
hooks: [docs/site/hooks.py]
exclude_docs: |
  *.py
  __pycache__/

markdown_extensions:
  - admonition
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false  # PyMC makes a distribution in __new__, which is not read
            extensions: [docs/site/docstrings.py]
            filters:
              - "!^_"
              # These serve the package itself, and are no part of what stays compatible.
              - "!^(density|density_for|draw|form|formula|log_density|scales)$"
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
