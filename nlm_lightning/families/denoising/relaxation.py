"""The hidden neurons relax in the one energy, a layer at a time. `Network.force` and `energy_gradient` are its twins.

A neuron's error is e = w(h − x), and the force on it is e − φ′(x) Jᵀe. So at rest its error is what its targets feed
back. A step moves each error towards that, from the output backwards, and the currents x = h − e/w then follow.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from nlm_lightning.core.network import Network
from nlm_lightning.core.rule import Activity, Gradient
from nlm_lightning.core.synapses.blocks import Block, Blocks
from nlm_lightning.families.denoising.inputs import Answer, Question

# Values of several populations, each under the number of its first neuron. All have a row for each example.
ByPopulation = dict[int, Tensor]


class Layer(NamedTuple):
    """A population, with the synapses onto it."""

    first: int
    blocks: list[Block]
    b: Tensor
    precision: Tensor

    def field(self, rates: ByPopulation) -> Tensor:
        main, *others = self.blocks
        field = main.synapses.drive(rates[main.first_source]).add_(self.b)
        for block in others:
            block.synapses.add_drive(rates[block.first_source], field)
        return field


class State(NamedTuple):
    """The inputs have only `rates`. The output drives nothing, so it has no rates."""

    currents: ByPopulation
    rates: ByPopulation
    errors: ByPopulation


class Layers:
    """A network whose hidden populations each hear only earlier ones. The data's neurons are its output."""

    def __init__(self, net: Network) -> None:
        assert isinstance(net.synapses, Blocks)
        self.net = net
        self.blocks = net.synapses.blocks
        self.precision = net.weigh(torch.ones_like(net.b))
        firsts = sorted({block.first_target for block in self.blocks})
        self.output, *self.hidden = map(self._layer_at, firsts)

    def _layer_at(self, first: int) -> Layer:
        blocks = [block for block in self.blocks if block.first_target == first]
        neurons = blocks[0].targets
        return Layer(first, blocks, self.net.b[neurons], self.precision[neurons])

    def respond(self, question: Question) -> Tensor:
        """The output's currents when it is free. Every neuron then rests at its field, and the energy is 0."""
        rates = self._input_rates(question)
        for layer in self.hidden:
            rates[layer.first] = self.net.activation.rate(layer.field(rates))
        return self.output.field(rates)

    def relax(self, question: Question, answer: Answer, steps: int, dt: float) -> State:
        """With the output clamped to `answer`. The hidden currents start at their fields."""
        state = State({}, self._input_rates(question), {})
        self._move_currents(state, answer)
        for _ in range(steps):
            self._move_errors(state, dt)
            self._move_currents(state, answer)
        return state

    def _input_rates(self, question: Question) -> ByPopulation:
        first = self.net.size
        return {first: question.views, first + question.views.shape[1]: question.context}

    def _move_currents(self, state: State, answer: Answer) -> None:
        """Each hidden neuron keeps its error, while its field follows the layers before it."""
        currents, rates, errors = state
        for layer in self.hidden:
            x = layer.field(rates)
            if layer.first in errors:
                x.addcdiv_(errors[layer.first], layer.precision, value=-1)
            currents[layer.first] = x
            rates[layer.first] = self.net.activation.rate(x)
        output = self.output
        field = output.field(rates)
        currents[output.first] = answer.nearest(field)
        errors[output.first] = field.sub_(currents[output.first]).mul_(output.precision)

    def _move_errors(self, state: State, dt: float) -> None:
        """Each hidden neuron's error changes by −dt times the force on it. It hears only its own targets' errors."""
        currents, rates, errors = state
        for layer in reversed(self.hidden):
            first = layer.first
            outgoing = [block for block in self.blocks if block.first_source == first]
            feedback, *more = [block.synapses.feed_back(errors[block.first_target]) for block in outgoing]
            for part in more:
                feedback.add_(part)
            self.net.activation.times_slope(feedback, currents[first], rates[first], out=feedback)
            errors[first] = errors[first].lerp_(feedback, dt) if first in errors else feedback.mul_(dt)

    def local_rule(self, state: State) -> Gradient:
        """Each synapse's target's error times its source's rate, summed over the examples."""
        _, rates, errors = state
        J = [block.synapses.learn(errors[block.first_target], rates[block.first_source]) for block in self.blocks]
        b = [errors[first].sum(0) for first in sorted(errors)]
        return Gradient(torch.cat([part.flatten() for part in J]), torch.cat(b), self._energies(state))

    def activity(self, state: State) -> Activity:
        """The state with a column for each neuron, as a user's own rule takes it."""
        output = self.output.first
        rates = state.rates | {output: self.net.activation.rate(state.currents[output])}
        return Activity(side_by_side(rates), side_by_side(state.errors), self._energies(state))

    def _energies(self, state: State) -> Tensor:
        squares = [state.errors[first].square().sum(0) for first in sorted(state.errors)]
        return torch.cat(squares) / (2 * self.precision)


def side_by_side(values: ByPopulation) -> Tensor:
    return torch.cat([values[first] for first in sorted(values)], 1)
