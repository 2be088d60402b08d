site_name: napari-tvstokes
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
exclude_docs: "*.py"
extra_css: [style.css]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
nav:
  - index.md
  - Manual: [tutorial.md, quality.md, large-data.md, formats.md]
  - For programmers: [console.md, reference.md, development.md]
  - Background: [method.md, model.md, benchmarks.md, performance.md]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_signature: false
            show_source: false
