"""The answers that a report begins with: for one device, and for several side by side."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from station.analysis.screening import REASONS
from station.describe import shown
from station.errors import InputError
from station.report import set_plots
from station.report.blocks import Absent, Answer, Answers, Block, Plot, Section, Table, bullets
from station.report.subjects import Subject
from station.report.wording import LABELS, Data, conditions, counted, meaning, signed
from station.text import UNKNOWN

_CAUSES = {
    "i_sc": "the photocurrent",
    "v_oc": "the junction voltage",
    "resistance_series": "the series resistance",
    "resistance_shunt": "the shunt resistance",
}
_VERDICTS = {
    True: "within the uncertainty",
    False: "beyond the uncertainty",
    None: "not judged, as the sensors' uncertainties are not stated",
}
# A rate a year from a shorter span would be taken for more than it is.
_LEAST_DAYS_FOR_A_YEARLY_RATE = 90
_DAYS_A_YEAR = 365.25


@dataclass(frozen=True)
class Findings:
    subject: Subject
    stc: Data | Absent
    trend: Data | Absent

    @classmethod
    def of(cls, subject: Subject) -> Findings:
        study, trend = subject.study, Absent("One curve cannot show a change.")
        return cls(subject, asked(study.stc), asked(study.trend) if subject.count > 1 else trend)


def asked(question: Callable[[], Data]) -> Data | Absent:
    try:
        return question()
    except InputError as error:
        return Absent(str(error))


def result_section(found: Findings) -> Section:
    answers = [_power(found.stc), _against_datasheet(found), _change(found.trend)]
    if isinstance(found.stc, Absent) or found.subject.count == 1:
        answers.insert(not isinstance(found.stc, Absent), _as_measured(found.subject))
    doubts = bullets("Bear in mind", _doubts(found), is_warning=True)
    return Section("Result", [Answers(answers), *doubts])


def summary_section(findings: Sequence[Findings]) -> Section:
    headers = ["No.", "Device", "Curves", "Pmp at STC", "Against datasheet", "Change in Pmp"]
    rows = [_summary_row(found) for found in findings]
    footnote = "Uncertainties are at 95 %."
    if any(row[3].endswith("*") for row in rows):
        footnote += " * Without the instruments that have no stated uncertainty."
    blocks: list[Block] = [Table("", "ntnntt", headers, rows, footnote)]
    blocks += bullets("Bear in mind", _shared_doubts(findings), is_warning=True)
    known = [(each.subject, each.stc) for each in findings if not isinstance(each.stc, Absent)]
    # Watts and watts a square centimetre cannot share an axis.
    known = [each for each in known if each[1]["current_unit"] == known[0][1]["current_unit"]]
    if len(known) > 1:
        blocks.append(
            Plot(
                name="power-at-stc",
                title="Power at STC",
                caption="Each device's maximum power at STC, with its uncertainty at 95 %.",
                height=set_plots.ranking_height(len(known)),
                draw=partial(set_plots.draw_ranking, known),
            )
        )
    return Section("Result", blocks)


def _power(stc: Data | Absent) -> Answer:
    if isinstance(stc, Absent):
        return Answer("Power at STC", None, stc.reason)
    total = stc["uncertainty"]
    basis = "one curve" if stc["count"] == 1 else f"the mean of {counted(stc['count'])}"
    scope = ", not counting instruments with no stated uncertainty" * bool(total["unstated"])
    detail = f"± {total['percent']:.1f} % at 95 %{scope}. From {basis}, at 1000 W/m² and 25 °C."
    if not total["percent"]:
        detail = f"From {basis} at 1000 W/m² and 25 °C. No uncertainty is stated."
    return Answer("Power at STC", _with_uncertainty(stc), detail)


def _with_uncertainty(stc: Data) -> str:
    """Both numbers in one unit and to the same decimal, as in 117.8 ± 2.4 W."""
    value, unit = shown(stc, stc["metrics"]["p_mp"], "W").split(" ")
    if not stc["uncertainty"]["percent"]:
        return f"{value} {unit}"
    width = float(value) * stc["uncertainty"]["percent"] / 100
    decimals = min(max(1 - int(np.floor(np.log10(width))), 0), len(value.partition(".")[2]))
    return f"{float(value):.{decimals}f} ± {max(width, 0.1**decimals):.{decimals}f} {unit}"


def _as_measured(subject: Subject) -> Answer:
    index = subject.index
    question = "Power as measured" if subject.count == 1 else "Highest power as measured"
    if np.isnan(index["p_mp"]).all():
        return Answer(question, None, "No curve passes through a maximum of power.")
    row = np.nanargmax(index["p_mp"])
    light, heat = (index[name][row] for name in ("irradiance", "temperature_c"))
    at = conditions(None if np.isnan(light) else light, None if np.isnan(heat) else heat)
    return Answer(question, shown(subject.study.head(), index["p_mp"][row], "W"), f"At {at}.")


def _against_datasheet(found: Findings) -> Answer:
    question, stc = "Against the datasheet", found.stc
    if found.subject.study.datasheet is None:
        return Answer(question, None, "No datasheet was given.")
    if isinstance(stc, Absent):
        return Answer(question, None, "This needs the power at STC.")
    sheet = stc["datasheet"]
    rated, verdict = shown(stc, sheet["p_mp"], "W"), _VERDICTS[sheet["consistent"]]
    detail = f"The datasheet gives {rated}. The difference is {verdict}."
    return Answer(question, signed(sheet["deviation_percent"]), detail)


def _change(trend: Data | Absent) -> Answer:
    question = "Change in power"
    if isinstance(trend, Absent):
        return Answer(question, None, trend.reason)
    power = trend["quantities"]["p_mp"]
    days = (np.datetime64(trend["until"][:10]) - np.datetime64(trend["since"][:10])).astype(int) + 1
    is_yearly = days >= _LEAST_DAYS_FOR_A_YEARLY_RATE
    per, share = ("a year", 1) if is_yearly else (f"in {days} days", days / _DAYS_A_YEAR)
    rate, low, high = (
        signed(None if percent is None else percent * share, 2)
        for percent in (power["rate_percent"], *power["interval_percent"])
    )
    detail = f"95 % interval: {low} to {high} {per}."
    if trend["cause"]:
        detail += f" The clearest effect on the power is that of {_CAUSES[trend['cause']]}."
    return Answer(question, f"{rate} {per}" if power["significant"] else "None found", detail)


def main_fault(subject: Subject) -> tuple[str, int] | None:
    """The reason that rules out most of the curves in daylight, if one does, and how many."""
    faults = {key: count for key, count in subject.study.left_out.items() if key != "dark"}
    if sum(faults.values()) <= subject.study.usable:
        return None
    return max(faults.items(), key=lambda fault: fault[1])


def _doubts(found: Findings) -> Iterator[str]:
    subject, stc, trend = found.subject, found.stc, found.trend
    if subject.count > 1 and subject.study.device is None:
        yield "The curves name no device, and are taken to be all of one."
    if not isinstance(stc, Absent):
        if fault := main_fault(subject):
            yield (
                f"Only {subject.study.usable:,} of {counted(subject.count)} are usable, so they "
                f"may not be typical. Of {fault[1]:,} others: {REASONS[fault[0]]}"
            )
        yield from (meaning(flag) for flag in stc["flags"] if flag not in _NO_DOUBT_OF_POWER)
    if not isinstance(trend, Absent):
        for key, each in trend["quantities"].items():
            if (step := each["step"]) and step["percent"] is not None:
                size = signed(step["percent"])
                yield f"{LABELS[key]} changed suddenly, by {size}, about {step['time'][:10]}."


_NO_DOUBT_OF_POWER = ("thinned", "voc_not_reached")


def _shared_doubts(findings: Sequence[Findings]) -> Iterator[str]:
    numbers: dict[str, list[str]] = {}
    for found in findings:
        missing = [f"No power at STC. {found.stc.reason}"] if isinstance(found.stc, Absent) else []
        for doubt in (*missing, *_doubts(found)):
            general = doubt.replace(f" of {found.subject.study.name} is usable", " is usable")
            numbers.setdefault(general, []).append(str(found.subject.number))
    for doubt, some in numbers.items():
        who = f"Device{'s' * (len(some) > 1)} {', '.join(some)}"
        yield f"{'All devices' if len(some) == len(findings) else who}: {doubt}"


def _summary_row(found: Findings) -> list[str]:
    subject, stc = found.subject, found.stc
    power = against = UNKNOWN
    if not isinstance(stc, Absent):
        power = _with_uncertainty(stc) + " *" * bool(stc["uncertainty"]["unstated"])
        if sheet := stc["datasheet"]:
            verdict = _VERDICTS[sheet["consistent"]].partition(",")[0]
            against = f"{signed(sheet['deviation_percent'])}, {verdict}"
    name = subject.study.name + " (simulated)" * subject.study.simulated
    change = _change(found.trend).value or UNKNOWN
    return [str(subject.number), name, f"{subject.count:,}", power, against, change]
