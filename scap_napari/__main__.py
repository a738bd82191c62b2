"""`python -m scap_napari` opens napari with the sample and the widget."""

import napari

if __name__ == "__main__":
    viewer = napari.Viewer()
    viewer.open_sample("scap-clustering", "nuclei")
    viewer.window.add_plugin_dock_widget("scap-clustering", "SCAP clustering")
    viewer.reset_view()
    napari.run()
