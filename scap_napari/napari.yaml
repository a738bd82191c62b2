name: scap-clustering
display_name: SCAP
categories: ["Measurement", "Annotation"]
contributions:
  commands:
    - id: scap-clustering.widget
      title: Cluster objects, and teach their names
      python_name: scap_napari._gui.widget:ScapWidget
    - id: scap-clustering.nuclei
      title: Simulate nuclei
      python_name: scap_napari._sample:nuclei
    - id: scap-clustering.spots
      title: Simulate spots
      python_name: scap_napari._sample:spots
    - id: scap-clustering.read_spots
      title: Open a table of spots as Points
      python_name: scap_napari._files.spots:get_reader
  readers:
    - command: scap-clustering.read_spots
      filename_patterns: ["*.csv", "*.tsv", "*.txt", "*.xlsx"]
      accepts_directories: false
  widgets:
    - command: scap-clustering.widget
      display_name: SCAP clustering
  sample_data:
    - command: scap-clustering.nuclei
      key: nuclei
      display_name: Simulated nuclei (2D)
    - command: scap-clustering.spots
      key: spots
      display_name: Simulated spots (3D)
