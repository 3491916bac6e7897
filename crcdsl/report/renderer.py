"""Turns charts into pictures, with vl-convert. It is loaded only by a run that draws."""

from crcdsl.core.document import AltairChart


def as_svg(chart: AltairChart) -> str:
    """Drawn here and now, so that a page needs no script."""
    import vl_convert

    config = {
        "font": "Helvetica, Arial, sans-serif",
        "view": {"stroke": None},
        "axis": {
            "labelFontSize": 12,
            "titleFontSize": 12,
            "titleFontWeight": "normal",
            "gridColor": "#eee",
            "labelFlush": False,
            "labelSeparation": 10,
        },
        "legend": {"labelFontSize": 12},
    }
    spec = chart.to_dict(validate=False)
    theme = spec.get("config", {})
    spec["config"] = theme | config | {"view": theme.get("view", {}) | config["view"]}
    return str(vl_convert.vegalite_to_svg(spec, allowed_base_urls=[]))


def as_png(svg: str) -> bytes:
    import vl_convert

    return bytes(vl_convert.svg_to_png(svg, scale=3))
