"""Loss against each resource, drawn from the records of one search or of several."""

from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter

from fadeloop.hdl.lib.savings import RESOURCES
from fadeloop.report.figures import Figure, Series
from fadeloop.report.files import figure_files
from fadeloop.report.rows import to_csv
from fadeloop.wordlength.report.rows import Record

_KINDS = "searched", "trimmed uniform", "uniform"
_COLUMNS = (
    *("estimator", "design", "uniform_length", "returned", *RESOURCES),
    *("loss_db", "loss_low_db", "loss_high_db", "nmse_loss_db", "fails_otherwise"),
)
_SHOWN = 12  # times the limit: far greater losses would flatten the part around it


def to_files(records: Sequence[Record]) -> dict[str, str | bytes]:
    """A panel for each resource, as one figure."""
    rows = [{"estimator": each["estimator"]} | row for each in records for row in each["curve"]]
    return {**figure_files({"pareto": panels(records)}), "pareto.csv": to_csv(_COLUMNS, rows)}


def panels(records: Sequence[Record]) -> list[Figure]:
    return [
        figure(records, f"{name}s", f"{name}s", itemgetter(key)) for key, name in RESOURCES.items()
    ]


def figure(
    records: Sequence[Record], title: str, label: str, size: Callable[[Record], float]
) -> Figure:
    limit_db, several = records[0]["max_loss_db"], len(records) > 1
    series = [each for record in records for each in _series(record, size, several)]
    sizes = [size(row) for record in records for row in _shown(record)]
    failing = [row for record in records for row in _shown(record) if row["fails_otherwise"]]
    x, y = list(map(size, failing)), [row["loss_db"] for row in failing]
    series.append(Series(label="fails another check", x=x, y=y, style="crosses"))
    ends = [min(sizes), max(sizes)] if sizes else []
    where = "; ".join(
        f"{each['estimator']}: " * several + each["curve_condition"] for each in records
    )
    return Figure(
        title=f"{title} against loss",
        x_label=label,
        y_label="loss against float, dB",
        series=[
            *series,
            Series(label="limit", x=ends, y=[limit_db] * len(ends), style="reference"),
        ],
        caption=f"Simulated in the hardest condition ({where}), with 95 % intervals. Sizes are the "
        "cost model's. The ringed design is the one that was returned.",
    )


def _series(record: Record, size: Callable[[Record], float], several: bool) -> Iterator[Series]:
    """With several estimators, each has a colour, and each kind of design its dashes."""
    prefix, rows = f"{record['estimator']}, " * several, _shown(record)
    parts = {kind: [row for row in rows if row["design"] == kind] for kind in _KINDS}
    parts["found"] = [row for row in rows if row["returned"]]
    for number, (kind, part) in enumerate(parts.items()):
        part.sort(key=lambda row: (size(row), -row["loss_db"]))
        y, low, high = ([row[f"loss_{end}db"] for row in part] for end in ("", "low_", "high_"))
        yield Series(
            label=prefix + kind,
            x=list(map(size, part)),
            y=y,
            interval=(low, high),
            style="rings" if kind == "found" else "curve",
            family=record["estimator"] if several else kind.replace("found", "searched"),
            variant=0 if kind == "found" else number,
        )


def _shown(record: Record) -> list[Record]:
    most_db = _SHOWN * record["max_loss_db"]
    return [row for row in record["curve"] if row["loss_db"] < most_db and row["lut"] is not None]
