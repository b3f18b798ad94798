"""Each figure is a function from a `Scale` to a `Plan`. Figures about one question share a file."""

from nlm_lightning.paper.figures import (
    data_size,
    landscape,
    latents,
    measures,
    memory,
    quality,
    rdm,
    regimes,
    single_chain,
    switches,
)

FIGURES = {
    "fig1": landscape.wandering_chain,
    "fig2": rdm.out_of_equilibrium,
    "fig3": data_size.memorisation,
    "fig4": data_size.stability,
    "fig5": quality.best_age,
    "fig6": landscape.spectrum_by_age,
    "fig7": data_size.spectrum_by_size,
    "fig8": latents.fashion,
    "fig9": landscape.fixed_points,
    "fig10": memory.recall,
    "fig11": regimes.three_regimes,
    "fig12": quality.more_classes,
    "fig13": latents.digits,
    "fig14": single_chain.one_sample,
    "fig15": single_chain.time_average,
    "measures": measures.ordering,
    "why1": landscape.wandering_chains,
    "why5": quality.ageing,
    "why14": switches.one_sample,
    "why15": switches.time_average,
}
