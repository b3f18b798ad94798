"""Settings that are fine alone but impossible together."""

import codecs
import math

from nlm_lightning.config.schema import Config
from nlm_lightning.errors import UserError


def needing_recurrence(config: Config) -> list[str]:
    """The settings whose values an ordered network cannot follow."""
    network, dynamics = config.network, config.dynamics
    needs = {
        "train.protocol": config.train.protocol != "pcd",
        "dynamics.temperature": dynamics.temperature != 1,
        "dynamics.integrator": dynamics.integrator != "euler",
        "dynamics.stale_field": dynamics.stale_field,
        "dynamics.replicas": dynamics.replicas > 1,
        "network.bottleneck": network.bottleneck,
        "network.layers": network.layers > 1,
        "network.hidden_to_hidden": network.hidden_to_hidden,
        "network.self_couplings": network.self_couplings,
        "network.learn_precision": network.learn_precision,
        "monitor.keep_best": (config.monitor.keep_best or "").startswith("mixing/"),
    }
    return [key for key, applies in needs.items() if applies]


def check(config: Config) -> None:
    data, network, train, dynamics = config.data, config.network, config.train, config.dynamics
    precisions = {name: getattr(network, name) for name in ("least_precision", "hidden_precision", "output_precision")}
    limit = network.log_precision_limit
    averaged = train.protocol.endswith("-average")
    is_ordered = network.family_name == "ordered"
    if config.was_chosen("network.ordered") and network.ordered != is_ordered:
        raise UserError(f"network.family={network.family} contradicts network.ordered. Leave out one of them.")
    mistakes = {
        f"network.ordered does not go with these: {', '.join(needing_recurrence(config))}. See `nlm presets`.": (
            is_ordered and bool(needing_recurrence(config))
        ),
        "dynamics.temperature must be above 0, except with train.protocol=memory.": (
            dynamics.temperature == 0 and train.protocol != "memory"
        ),
        "dynamics.integrator=mala needs dynamics.temperature above 0.": (
            dynamics.temperature == 0 and dynamics.integrator == "mala"
        ),
        "dynamics.friction must be above 0 for BAOAB to reach the temperature.": (
            dynamics.friction == 0 and dynamics.integrator == "baoab"
        ),
        "dynamics.stale_field needs dynamics.integrator=euler.": dynamics.stale_field
        and dynamics.integrator != "euler",
        "dynamics.replicas needs a temperature above 0, and neither dynamics.stale_field nor train.warmup_steps.": (
            dynamics.replicas > 1 and (not dynamics.temperature or dynamics.stale_field or train.warmup_steps > 0)
        ),
        f"network.bottleneck={network.bottleneck} is a part of network.hidden={network.hidden}. Lower it to fit.": (
            network.bottleneck > network.hidden
        ),
        "network.layers cannot be more than network.hidden, less network.bottleneck.": (
            network.layers > max(1, network.hidden - network.bottleneck)
        ),
        "network.output_precision needs a bottleneck. Set it to 1, or set network.bottleneck.": (
            network.output_precision != 1 and not network.bottleneck
        ),
        **{
            f"network.{name}={value} is beyond exp(±{limit:g}). Change it, or raise network.log_precision_limit.": (
                abs(math.log(value or 1)) > limit and not is_ordered
            )
            for name, value in precisions.items()
        },
        "autoencoder.spread needs whitening. Set autoencoder.spread=1, or autoencoder.whiten=true.": (
            config.autoencoder.spread != 1 and not config.autoencoder.whiten
        ),
        "train.warmup_steps must be less than train.steps.": train.warmup_steps >= train.steps,
        "train.warmup_steps cannot be used with dynamics.integrator=mala, which needs the full force.": (
            train.warmup_steps > 0 and dynamics.integrator == "mala"
        ),
        f"With train.protocol={train.protocol}, train.steps must be at least train.settle_steps + train.spacing.": (
            averaged and train.steps < train.settle_steps + train.spacing
        ),
        "network.learn_precision needs a model phase, and train.protocol=memory has none.": (
            network.learn_precision and train.protocol == "memory"
        ),
        "data.range takes the lowest value and then a higher one, such as data.range=0,255.": (
            data.range is not None and (len(data.range) != 2 or data.range[0] >= data.range[1])
        ),
        "data.resize takes one side, or height and width, such as data.resize=28,28.": len(data.resize or ()) > 2,
        "data.shape takes height, width and perhaps channels, such as data.shape=28,28.": (
            data.shape is not None and len(data.shape) not in (2, 3)
        ),
        "data.delimiter must be one character, or the word tab or space.": (
            data.delimiter not in (None, "tab", "space") and len(data.delimiter or "") != 1
        ),
        f"data.encoding: there is no encoding named {data.encoding}. Try utf-8 or cp1252.": (
            data.encoding is not None and not _is_encoding(data.encoding)
        ),
    }
    for message, made in mistakes.items():
        if made:
            raise UserError(message)


def _is_encoding(name: str) -> bool:
    try:
        codecs.lookup(name)
        "a".encode(name)
    except LookupError:
        return False
    return True
