"""What the name of a column or an array says about a recording."""

import re
from collections.abc import Iterable

TICKS_PER_SECOND = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "microsecond", "microseconds"), 1e6),
    **dict.fromkeys(("ns", "nanosecond", "nanoseconds"), 1e9),
}
NUMBER = "(_?(ids?|index|idx|ind|number|num|no|nr|name|label))?"
TIME = re.compile(f"(spikes?_?|event_)?(times?|timestamps?|t|ts|st|samples?|frames?|bins?){NUMBER}|spikes?|")
UNIT = re.compile(f"(spikes?_?)?(unit|cluster|neuron|cell|template|sender)s?{NUMBER}|clu|gids?")
# These name the unit only if nothing else does.
UNIT_AT_A_PINCH = re.compile(f"(spikes?_?)?(channel|electrode)s?{NUMBER}|ids?|i")
TRIAL = re.compile(f"(spikes?_?)?(trial|repeat|repetition|sweep)s?{NUMBER}")
AMOUNT = re.compile("(spikes?_?|n_?|num_)?(counts?|spikes)|(firing_)?rates?|values?")
SAMPLING_RATE = re.compile("fs|sr|sampl(e|ing)_?(rate|freq|frequency)")
RECORDING = re.compile("spikes?(_?(times|trains|counts))?|rasters?|counts|traces|trials|responses?|data")
STIMULUS = re.compile(r"(stim|stimulus|stimuli|inputs?)_?\d*")
SPIKE_PROPERTY = re.compile(
    f"(spikes?_?)?(amp|amplitude|depth|channel|electrode|shank|probe|template|sample)s?{NUMBER}"
)


def _words(name: str) -> list[str]:
    """The words of a name, without the groups or structs that hold it."""
    last_part = name.rpartition(".")[2] or name
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", last_part)
    return re.findall(r"[^\W_]+", spaced.lower())


def matching(names: Iterable[str], pattern: re.Pattern[str]) -> list[str]:
    """The names that fit the pattern, whatever their case, their punctuation and their unit of time."""
    found = []
    for name in names:
        words = _words(name)
        bare = [word for word in words if word not in TICKS_PER_SECOND and word != "in"]
        if words and pattern.fullmatch("_".join(bare)):
            found.append(name)
    return found


def ticks_per_second(name: str) -> float | None:
    """What a name such as `time (ms)` says about the unit of time."""
    units = [TICKS_PER_SECOND[word] for word in _words(name) if word in TICKS_PER_SECOND]
    return units[0] if units else None


def natural_order(name: str) -> list[str]:
    """A key that sorts trial_2 before trial_10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def grouped(names: Iterable[str]) -> list[list[str]]:
    """Groups the names that differ only in their numbers."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(re.sub(r"\d+", "0", name), []).append(name)
    return list(groups.values())
