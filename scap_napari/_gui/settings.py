"""A control for each field of `Params`, made from its schema."""

from typing import Any

from magicgui.widgets import create_widget
from qtpy.QtWidgets import QSizePolicy, QWidget

from scap_core import Params
from scap_napari._clustering.request import SCALES
from scap_napari._gui.controls import checkbox, form

LARGEST = 2**31 - 1  # That a Qt spin box holds.


class Settings:
    """`n_clusters` and `discover` stand on their own. `advanced` holds the rest, under their names in scripts."""

    def __init__(self) -> None:
        self._specs = {spec.name: spec for spec in Params.schema()}
        self.controls = {name: _control(spec) for name, spec in self._specs.items()}
        self.n_clusters = self.controls["n_clusters"]
        self.unlabeled: Any = create_widget("", name="unlabeled", options={"tooltip": "Known labels that mean none."})
        self.unlabeled.native.setPlaceholderText("such as: Unknown, ?")
        self.only_mine = checkbox("Only my classes", "Put every object into a class that you have named.")
        discover = self.controls["discover"]  # The box beside Run is its opposite, and stands in for it.
        self.only_mine.toggled.connect(lambda checked: setattr(discover, "value", not checked))
        discover.changed.connect(lambda value: self.only_mine.setChecked(not value))
        others = [control for name, control in self.controls.items() if name not in ("n_clusters", "discover")]
        self.advanced = QWidget()
        form([(control.name, control.native) for control in (*others, self.unlabeled)], self.advanced)
        for name in SCALES:
            self.controls[name].changed.connect(lambda value, name=name: self._keep_only(name) if value else None)

    def params(self) -> Params:
        return Params.from_dict({name: _read(self._specs[name], one.value) for name, one in self.controls.items()})

    def show(self, params: Params) -> None:
        for name, value in params.to_dict().items():
            control = self.controls[name]
            control.value = ("" if value is None else str(value)) if isinstance(control.value, str) else value

    def _keep_only(self, chosen: str) -> None:
        for name in SCALES:
            if name != chosen:
                self.controls[name].value = ""


def _control(spec: Any) -> Any:
    options: dict[str, Any] = {"tooltip": spec.help}
    value, widget_type = spec.default, None
    if spec.choices:  # A layer holds features, never a matrix of similarities.
        widget_type, options = "ComboBox", options | {"choices": [one for one in spec.choices if one != "precomputed"]}
    elif spec.type is float or spec.optional:  # Typed, since a spin box can be neither empty nor 1e-9.
        value = "" if spec.default is None else f"{spec.default:g}"
    elif spec.type is int:
        widget_type, options = "SpinBox", options | {"min": int(spec.minimum or 0), "max": LARGEST}
    elif spec.type is bool:
        options["text"] = " "  # The form has its name already.
    control = create_widget(value, name=spec.name, widget_type=widget_type, options=options)
    if spec.optional:
        control.native.setPlaceholderText("automatic")
    control.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    return control


def _read(spec: Any, value: Any) -> Any:
    if spec.type is str or not isinstance(value, str):
        return value
    if not value.strip():
        return None if spec.optional else spec.default
    try:
        return spec.type(value.replace(",", "."))
    except ValueError:
        wanted = "a whole number" if spec.type is int else "a number"
        raise ValueError(f"`{spec.name}` is '{value}'. Type {wanted}, or leave it empty.") from None
