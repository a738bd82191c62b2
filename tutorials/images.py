# %% [markdown]
# # I have images
#
# Cluster segmented nuclei in napari, name a few, see the names spread, and discover a class that nobody named.
# The nuclei are simulated, so their true classes are known and stand in for your eye.
# Each step says what to do with the mouse, and then does the same in code.

# %%
from pathlib import Path
from tempfile import mkdtemp

import napari
import pandas as pd
from napari.utils import nbscreenshot
from qtpy.QtTest import QTest
from skimage.io import imsave
from skimage.segmentation import clear_border

from scap_napari import apply_teaching, cluster_layer, export_table, load_table, save_teaching

viewer = napari.Viewer()
viewer.window.resize(1400, 1050)


def picture():
    QTest.qWait(1000)  # Let the window catch up.
    viewer.reset_view()
    return nbscreenshot(viewer)


# %% [markdown]
# ## 1. Open a segmentation
#
# Choose **File > Open Sample > SCAP > Simulated nuclei**, then **Plugins > SCAP clustering**.
# The sample comes with a table. Here we set it aside, to start as you would: with an image and its labels.

# %%
stain, nuclei = viewer.open_sample("scap-clustering", "nuclei")
_, widget = viewer.window.add_plugin_dock_widget("scap-clustering", "SCAP clustering")
widget.tabs.setCurrentIndex(1)  # Classes, which Run opens.
truth = nuclei.features.set_index("label")["simulated_kind"].astype(str)
nuclei.features = pd.DataFrame()

# %% [markdown]
# ## 2. Cluster
#
# Press **Run**. The nuclei are measured (shape, brightness, texture and a ring around each), and the data choose the
# number of clusters. If classes that you can tell apart share a cluster, press **Finer level**.

# %%
cluster_layer(nuclei, intensity_image=stain)
print(nuclei.features.groupby("scap", observed=True)[["area", "eccentricity", "intensity_mean"]].median().round(2))
picture()

# %% [markdown]
# ## 3. Name a few
#
# Click a nucleus, Shift-click two more like it, type its class and press **Assign**. Do that for three classes, and
# press **Run** again. The nuclei that you named get a dot.
# (If stains mark your classes, write **Gates** such as `mitotic: pH3+` instead, and click nothing.)
# Assign writes into the column `scap_label`, as `assign` does here.


# %%
def assign(ids, name):
    table = nuclei.features.copy()
    table["scap_label"] = table.get("scap_label", "")
    table.loc[table["label"].isin(ids), "scap_label"] = name
    nuclei.features = table


for name in ["interphase", "mitotic", "apoptotic"]:
    assign(truth.index[truth == name][:3], name)
result = cluster_layer(nuclei)
print(pd.crosstab(truth.to_numpy(), nuclei.features["scap"], rownames=["simulated"]))
picture()

# %% [markdown]
# ## 4. Look at what is new
#
# The large, dim nuclei were not forced into one of the three classes. Choose their cluster in the legend to read
# what sets it apart, and open the **Gallery** tab to see its exemplars and its doubtful members. Then double-click the
# cluster in the legend to name it. That assigns its more confident half.

# %%
for name, known, row in zip(result.cluster_names, result.names, result.representatives, strict=True):
    if known is None:
        label = nuclei.features["label"][row]
        print(f"{name} is best shown by nucleus {label}, which is {truth[label]}")
        members = nuclei.features[nuclei.features["scap"] == name]
        assign(members["label"][members["scap_confidence"] >= members["scap_confidence"].median()], truth[label])
result = cluster_layer(nuclei)

# %% [markdown]
# ## 5. Settle the doubtful ones
#
# **Next uncertain** goes to the nucleus whose name would teach the most. Name a few of those.
# Every class has a name now, so tick **Only my classes**: the last run puts each nucleus in a named class.
# On your own images, **Estimate accuracy** says how often your names come back when each is left out.

# %%
for label in nuclei.features["label"][result.worth_labelling(5)]:
    assign([label], truth[label])
cluster_layer(nuclei, discover=False)
right = (nuclei.features["scap"].to_numpy() == truth.to_numpy()).sum()
print(f"{right} of {len(truth)} nuclei have the right name")
picture()

# %% tags=["remove-cell"]
assert right > 0.9 * len(truth), "The names no longer spread as this page says."

# %% [markdown]
# ## 6. Keep the work
#
# napari saves a Labels layer's pixels, but not its table. Under **Files**, press **Export table…** now, and
# **Load table…** next time. The table may also be an `.xlsx`, or an `.h5ad` for scanpy and squidpy.

# %%
folder = Path(mkdtemp())
export_table(nuclei, folder / "nuclei.csv")
next_time = napari.layers.Labels(nuclei.data)
load_table(next_time, folder / "nuclei.csv")
print(next_time.features["scap"].value_counts())

# %% [markdown]
# ## 7. Apply it to a plate
#
# Under **Plate**, press **Save teaching…**, choose the folder with your masks and images, and press **Apply to the
# folder**. A script needs no window for that. Here two corners of the same image stand in for wells.

# %%
save_teaching(nuclei, folder / "nuclei.scap.json")

for well, corner in {"A01": (slice(400), slice(400)), "A02": (slice(320, None), slice(320, None))}.items():
    imsave(folder / f"{well}_mask.tif", clear_border(nuclei.data[corner]), check_contrast=False)
    imsave(folder / f"{well}_stain.tif", stain.data[corner])
counts = apply_teaching(folder / "nuclei.scap.json", folder / "*_mask.tif", folder / "*_stain.tif", folder / "results")
print(counts)
print(pd.read_csv(folder / "results" / "objects.csv").iloc[:3, :7])
viewer.close()

# %% [markdown]
# [The widget's page](../docs/napari.md) explains each control, and what to do if staining differs between wells.
