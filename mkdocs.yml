site_name: zlbest
use_directory_urls: false  # so that the pages open from a folder, with no server
hooks: [docs/mathml.py]
exclude_docs: "*.py\n__pycache__/"
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [manual.css]
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members: false
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Guide:
      - tutorial.md
      - dynare.md
      - choosing.md
      - filters.md
      - estimation.md
      - experiments.md
      - round.md
      - spells.md
      - policy.md
      - recipes.md
      - warnings.md
  - Reference:
      - models.md
      - data.md
      - api.md
      - reference.md
      - layout.md
  - Appendix:
      - appendix/methods.md
      - appendix/time-iteration.md
      - appendix/piecewise-linear.md
      - appendix/studies.md
      - appendix/performance.md
      - appendix/filter-speed.md
      - Replications:
          - appendix/replications.md
          - appendix/replications/as2013.md
          - appendix/replications/acs2018.md
          - appendix/replications/gust2017.md
          - appendix/replications/rt2014.md
          - appendix/replications/hns2015.md
          - appendix/replications/dennis2017.md
          - appendix/replications/dcgw2016.md
          - appendix/replications/eggertsson2021.md
