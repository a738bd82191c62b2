# %% [markdown]
# # Classify nuclei in napari
#
# Cluster segmented nuclei, name a few, see the names spread, and discover a kind that nobody named.
# The nuclei are simulated, so their true kinds are known and stand in for your eye.
# Each step says what to do with the mouse, and then does the same in code.
#
#     python tutorials/03_nuclei_in_napari.py [folder for the pictures]
#
# Without a screen, put `xvfb-run -a` in front.

# %%
import sys
from pathlib import Path

import napari
import pandas as pd
from qtpy.QtTest import QTest

from scap_napari import cluster_layer, export_table, load_table

in_notebook = "ipykernel" in sys.modules and "__file__" not in globals()
output = Path(sys.argv[1] if len(sys.argv) > 1 and not in_notebook else "output")
output.mkdir(parents=True, exist_ok=True)

viewer = napari.Viewer()
viewer.window.resize(1280, 900)


def picture(name):
    QTest.qWait(300)  # Let the window catch up.
    viewer.reset_view()
    viewer.screenshot(str(output / f"03_{name}.png"), canvas_only=False, flash=False)


# %% [markdown]
# ## 1. Open a segmentation
#
# Choose **File > Open Sample > SCAP > Simulated nuclei**, then **Plugins > SCAP clustering**.
# The sample comes with a table. Here we set it aside, to start as you would: with an image and its labels.

# %%
stain, nuclei = viewer.open_sample("scap-clustering", "nuclei")
viewer.window.add_plugin_dock_widget("scap-clustering", "SCAP clustering")
truth = nuclei.features.set_index("label")["simulated_kind"].astype(str)
nuclei.features = pd.DataFrame()

# %% [markdown]
# ## 2. Cluster
#
# Press **Run**. The nuclei are measured (shape, brightness, texture and a ring around each), and the data choose the
# number of clusters. If kinds that you can tell apart share a cluster, press **Finer level**.

# %%
cluster_layer(nuclei, intensity_image=stain)
print(nuclei.features.groupby("scap", observed=True)[["area", "eccentricity", "intensity_mean"]].median().round(2))
picture("clusters")

# %% [markdown]
# ## 3. Name a few
#
# Click a nucleus, Shift-click two more like it, type its kind and press **Assign**. Do that for three kinds, and
# press **Run** again. The nuclei that you named get a dot.
# Assign writes into the column `scap_label`, as `assign` does here.


# %%
def assign(ids, name):
    table = nuclei.features.copy()
    table["scap_label"] = table.get("scap_label", "")
    table.loc[table["label"].isin(ids), "scap_label"] = name
    nuclei.features = table


for kind in ["interphase", "mitotic", "apoptotic"]:
    assign(truth.index[truth == kind][:3], kind)
result = cluster_layer(nuclei)
print(pd.crosstab(truth.to_numpy(), nuclei.features["scap"], rownames=["simulated"]))
picture("taught")

# %% [markdown]
# ## 4. Look at what is new
#
# The large, dim nuclei were not forced into one of the three classes. Choose their cluster in the legend to read
# what sets it apart, and press **Show representative**. Then double-click the cluster to name it. That assigns its more
# confident half.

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
# Every kind has a name now, so untick **discover** under Advanced: the last run puts each nucleus in a named class.

# %%
for label in nuclei.features["label"][result.worth_labelling(5)]:
    assign([label], truth[label])
cluster_layer(nuclei, discover=False)
right = (nuclei.features["scap"].to_numpy() == truth.to_numpy()).sum()
print(f"{right} of {len(truth)} nuclei have the right name")
picture("named")

# %% [markdown]
# ## 6. Keep the work
#
# napari saves a Labels layer's pixels, but not its table. Press **Export table…** now, and **Load table…** next time.

# %%
export_table(nuclei, output / "03_nuclei.csv")
next_time = napari.layers.Labels(nuclei.data)
load_table(next_time, output / "03_nuclei.csv")
print(next_time.features["scap"].value_counts())
viewer.close()
