from .missing import stand_in_if_absent

stand_in_if_absent("cgfast._core.engine", "cgfast._core.parts")
