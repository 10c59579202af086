site_name: ckm-gym
use_directory_urls: false

theme:
  name: material
  font: false  # Nothing is fetched from the network.
  features: [content.code.copy, navigation.sections, navigation.footer]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

extra_css: [tables.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, agents, field]
          options:
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            preload_modules: [ckm_field]  # `ckm_gym.build_map` is defined there.
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - The benchmark:
      - leaderboard.md
      - how-to/report-a-result.md
      - how-to/train.md
      - how-to/compare.md
      - how-to/extend.md
      - how-to/vary-the-load.md
      - how-to/fly-a-fleet.md
      - results.md
      - v0.md
      - paper.md
      - speed.md
  - Its reference:
      - reference/environments.md
      - reference/observations.md
      - reference/policies.md
      - reference/estimators.md
      - reference/training.md
      - reference/reports.md
      - reference/model.md
  - Field tools:
      - how-to/use-a-survey.md
      - how-to/use-a-data-set.md
      - how-to/build-a-place.md
      - how-to/plan-a-flight.md
      - reference/importing.md
  - The project:
      - reference/api.md
      - reference/formats.md
      - glossary.md
      - upgrading.md
      - architecture.md
