"""Which data and which sample a result rests on."""

import pandas as pd


def data_document(frame: pd.DataFrame) -> dict[str, object]:
    """The `source`, `vintage`, `sample` and `mask` of `frame`, for a JSON document."""
    return {
        "source": frame.attrs.get("source", "DataFrame"),
        "vintage": frame.attrs.get("vintage"),
        "sample": f"{frame.index[0]}:{frame.index[-1]}",
        "mask": list(frame.attrs.get("mask", ())),
    }


def describe_data(frame: pd.DataFrame) -> str:
    """One sentence that names the source and sample of `frame`."""
    document, masks = data_document(frame), frame.attrs.get("mask")
    unit = "quarters" if isinstance(frame.index, pd.PeriodIndex) else "periods with no dates"
    masked = f", masking {' and '.join(masks)}" if masks else ""
    return f"Data: {document['source']}, {document['sample']} ({len(frame)} {unit}){masked}."
