"""Learning the transmitter stage and the model's shape, a little at a time.

A campaign is a run of rounds on ever more samples. Each round steps the stage, chooses terms,
taps and lanes, and offers the result. Between campaigns a cheap check-up looks for a reason to
start the next.

The work is written as generators that yield what each piece has cost, in microseconds of a
nominal processor. It goes on only as samples earn it credit, so it is spread over time and yet
falls at the same samples on any machine.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...basis.labels import McsTable
from ..channel.predictor import Predictor
from ..channel.regressors import Bench, Regressors
from ..page import Page
from ..transmitter import envelope
from ..transmitter.cascade import MAX_LANES, Cascade, Parameter, Term
from ..tuning import CHOICE, COST, STUDY
from . import taps, terms
from .fitting import Fit, examine, fit
from .history import History
from .learner import Learner
from .newton import Quadratic, Sheet, linearise, rescore
from .notebook import Notebook
from .terms import Limits, Room

T = TypeVar("T")
Work = Generator[float, None, T]


def _stage(predictor: Predictor) -> Cascade:
    assert isinstance(predictor.stage, Cascade)
    return predictor.stage


def _fit_cost(predictor: Predictor, samples: int) -> float:
    pairs = len(predictor.rows) ** 2 * min(len(predictor.lags), len(predictor.weights))
    per_sample = COST.sample + COST.product * (pairs + 2 * len(predictor.weights))
    return COST.call + samples * per_sample + COST.solve * len(predictor.weights) ** 3


class Study:
    def __init__(
        self,
        bench: Bench,
        history: History,
        learner: Learner,
        table: McsTable,
        limits: Limits,
        least_lanes: int,
        offer: Callable[[Fit, bool], bool],
    ) -> None:
        self._bench, self._history, self._learner = bench, history, learner
        self._limits, self._least_lanes, self._offer = limits, least_lanes, offer
        self.notebook = Notebook(history, table)
        self.room = self._reach = Room(0, 0)  # from the first tap's sample: allowed; and for now
        self._core = learner.predictor.places
        self._credit, self._paid = COST.first_credit, history.now
        self._turn = 0
        self._proven = 0  # the size of the round that made the model in use
        self.begin(history.now, keep=False)

    def begin(
        self, start: int, keep: bool = True, size: int = STUDY.first_round, unit: float = 0.0
    ) -> None:
        """Start a campaign on the samples from this time on."""
        self.notebook.begin(start, keep)
        self._since = start  # what came before may have been another signal or amplifier
        self._prune = False
        self._draft: Predictor | None = None  # ahead of the learner's, if that refused it
        self._work: list[Work[None]] = []  # a round, and on top of it any check-up
        self._busy = False
        self._checking = False
        self._goal = self._size = size  # samples that the next round waits for, and takes
        self._rounds = self._extra = 0
        self._explore_at = STUDY.memory_from  # the size of round at which to try terms with memory
        self._unit = unit
        self._level = 0.0
        self._checkup: int | None = None  # the time from which it is to look
        self._checkup_due = 0
        self._next_checkup, self._interval = 0, STUDY.first_rest
        self.resting = False
        self.due = start + size

    @property
    def _pace(self) -> float:
        return (
            COST.hurry if self._busy or self._paid - self._since < COST.hurry_until else COST.pace
        )

    @property
    def idle(self) -> bool:
        return self.resting and self._checkup is None and not self._work

    def largest_unit(self) -> float:
        """The greatest power of tx that it has met or is about to."""
        return max(self._unit, _stage(self._draft or self._learner.predictor).power)

    def trust(self) -> None:
        """The model in use has been loaded, and counts as fully learned."""
        self._proven = STUDY.least_last_round
        self.rest()
        self.check_soon()

    def rest(self) -> None:
        self.resting, self._work, self._draft = True, [], None
        self._level = self._learner.level
        self._next_checkup = self._history.now + self._interval
        self._plan()

    def check_soon(self, samples: int = STUDY.quick_checkup) -> None:
        """Have a look at the samples that come next."""
        if self._checkup is None:
            self._checkup = self._history.now
            self._checkup_due = self._checkup + samples
            self.due = min(self.due, self._checkup_due)
            self._credit = max(self._credit, 0)  # a round's debt must not delay it

    def new_channel(self, new_lag: bool) -> None:
        """The pages still hold. What is under way may look too far ahead for a new lag."""
        self.notebook.turn(self._history.now if new_lag else self._learner.born)
        if new_lag:
            self._work, self._draft = [], None
        self._checkup = None
        self.check_soon()

    def attend(self) -> None:
        now = self._history.now
        earned = self._credit + (now - self._paid) * self._pace
        most = COST.first_credit if self.resting else COST.most_credit
        self._credit, self._paid = min(earned, max(self._credit, most)), now
        if not self._work:  # looking ahead means waiting, which the first rounds cannot afford
            age, used = now - self._learner.born, (self._draft or self._learner.predictor).lead
            most = max(STUDY.first_lead, used, age // STUDY.age_per_lead)
            taken = self._history.more_lead and self._history.more_lead + STUDY.drift_room
            self._reach = Room(*(min(max(room - taken, 0), most) for room in self.room))
        if not self.resting and now >= self.notebook.taken + STUDY.longest_wait:
            self.notebook.collect(self._reach.most)
        while self._credit > 0 and (work := self._next_work()):
            stack = self._work  # which the work may replace with an empty one
            if (cost := next(work, None)) is not None:
                self._credit -= cost
                stack.append(work)
        self._plan()

    def _next_work(self) -> Work[None] | None:
        now, level = self._history.now, self._learner.level
        if self.resting and level < STUDY.quieter * self._level:  # more can be learned now
            self.begin(now, size=STUDY.checkup)
        if self.resting and now >= self._next_checkup - STUDY.checkup:
            self.check_soon(STUDY.checkup)
        if self._checkup is not None and now >= self._checkup_due:
            start, self._checkup = self._checkup, None
            return self._check(max(start, now - STUDY.page))
        if self._work:
            return self._work.pop()
        if self.resting:
            return None
        self.notebook.collect(self._reach.most)
        ready = self.notebook.worth >= self._goal or self.notebook.full
        return self._round() if ready and level else None

    def _plan(self) -> None:
        now = self._history.now
        if self._credit <= 0:
            wait = int((COST.least_credit - self._credit) / self._pace)
        elif self.resting:
            wait = min(self._next_checkup - STUDY.checkup - now, STUDY.first_rest)
        else:
            wait = self._goal - self.notebook.worth + self._reach.most
        if self._checkup is not None and self._credit > 0:
            wait = min(wait, self._checkup_due - now)
        if not self.resting:
            wait = min(wait, STUDY.longest_wait)
        self.due = now + max(wait, STUDY.shortest_wait)

    def _room(self, predictor: Predictor) -> Room:
        return Room(*(max(room - predictor.lead, 0) for room in self._reach))

    def _expand(
        self, predictor: Predictor, pages: list[Page], parameters: list[Parameter]
    ) -> Work[tuple[list[Sheet], Quadratic | None]]:
        sheets, total = [], None
        width = sum(1 if isinstance(p, Term) else 2 for p in parameters)
        # Of many pages, a few show the Gram matrix well enough, if they span the range of peaks.
        many = len(pages) >= STUDY.sampled_from
        shown = sorted(pages, key=lambda page: -page.peak)[:: STUDY.sampled if many else 1]
        share = sum(map(len, pages)) / sum(map(len, shown))
        for index, page in enumerate(pages if parameters else ()):
            full = page in shown
            fold = index if many else None
            if found := linearise(self._bench, predictor, page, parameters, fold, share * full):
                sheets.append(found[0])
                total = found[1].plus(total)
            products = width * (
                len(predictor.weights) + full * (width / 2 + len(predictor.weights))
            )
            cost = len(page) * (COST.column * width + COST.product * products)
            yield 2 * _fit_cost(predictor, len(page)) + cost + full * COST.pair * width**2
        return sheets, total

    def _check(self, start: int) -> Work[None]:
        """Start a campaign if the stage or the taps no longer suit the newest samples."""
        history, predictor = self._history, self._draft or self._learner.predictor
        stop, born = history.now - self._reach.most, self._learner.born
        page = history.lesson(max(start, born), stop, self._reach.most)
        if not page or not self._learner.level:
            self._next_checkup = history.now + STUDY.first_rest
            return
        stage, room = _stage(predictor), self._room(predictor)
        parameters = terms.present(stage, filters=False)
        parameters += terms.candidates(stage, self._limits, room, filters=False, turn=None)
        sheets, total = yield from self._expand(predictor, [page], parameters)
        misfit = 0.0
        if total:
            gain, chance = terms.Proposal(
                stage, parameters, len(parameters), total
            ).gain_and_chance()
            if gain > STUDY.checkup_doubt * chance + STUDY.negligible * total.interference:
                misfit = gain / total.energy
        if sheets and self.resting and misfit < STUDY.misfit:
            own = sheets[0].predictor
            lags = taps.allowed(own, self._limits, Room(room.free, room.free))
            found = taps.echoes(self._bench, own, page, lags)
            misfit = 2 * STUDY.misfit * (len(found) >= STUDY.new_echoes)
            yield _fit_cost(own, len(page)) + COST.product * len(page) * len(lags)
        if misfit > (STUDY.misfit if self.resting else STUDY.gross_misfit):
            # If the last campaign did not help, its old loud pages were of another amplifier.
            again = self.resting and self._interval == STUDY.first_rest and self._checking
            self.begin(stop - len(page), keep=not again, size=len(page) // 2)
            self._checking, self._prune = True, misfit > STUDY.gross_misfit
        elif self.resting:
            self._interval = min(2 * self._interval, STUDY.longest_rest)
            self.rest()

    def _round(self) -> Work[None]:
        size = min(self.notebook.worth, max(self._size, STUDY.whole))
        pages = self.notebook.pages(size)
        predictor = self._prepare(pages, size)
        self._turn += 1
        self._rounds += 1
        predictor, gain, count = yield from self._step_stage(predictor, pages, size)
        self._draft = predictor
        predictor, more = yield from self._shape_channel(predictor, size, gain < STUDY.stalled)
        self._draft = predictor
        yield from self._hand_over(predictor, size)

        learner = self._learner
        busy = gain + more > STUDY.busy and self._extra < STUDY.most_extra
        enough = count * learner.level / (STUDY.own_error * learner.interference or np.inf)
        enough = min(max(enough, STUDY.least_last_round), STUDY.most_last_round)
        self._busy = busy
        self._extra += busy and size >= STUDY.whole
        if busy and size >= STUDY.filter_from:
            self._goal = self._size = size
        elif STUDY.growth * size >= enough or (self.notebook.full and size >= self.notebook.worth):
            self.rest()
        else:
            self._size = int(min(STUDY.size_growth * size, enough)) + 1
            self._goal = self._size if size >= STUDY.whole else int(STUDY.growth * size)

    def _prepare(self, pages: list[Page], size: int) -> Predictor:
        """The predictor to start from, in a unit and a basis that suit these pages."""
        predictor = self._draft or self._learner.predictor
        stage, unit = _stage(predictor), max(page.level for page in pages)
        if self._prune:  # terms that made up for what a narrow signal hid only mislead now
            stage = replace(stage, terms={t: w for t, w in stage.terms.items() if not t.has_memory})
            self._prune = False
        if not stage.terms or not 1 / STUDY.unit_range < unit / stage.power < STUDY.unit_range:
            scale = (unit / stage.power) ** 0.5
            if stage.terms or self._least_lanes == 1:  # a filter means nothing without its terms
                stage = Cascade(stage.power, image=stage.image)
            stage = replace(stage, power=unit)
            on_lanes = predictor.places[predictor.places[:, 0] < stage.lanes]
            predictor = predictor.placed(on_lanes).scaled(scale)
        if not stage.terms or (
            self._rounds in STUDY.basis_rounds and predictor.rows[-1] < MAX_LANES
        ):
            stage = stage.with_polynomials(self.notebook.polynomials(size, stage.power))
        peak = STUDY.headroom * max(page.peak for page in pages) / stage.power
        top = float(envelope.of_power(peak))
        return replace(predictor, stage=replace(stage, top=top))

    def _step_stage(
        self, predictor: Predictor, pages: list[Page], size: int
    ) -> Work[tuple[Predictor, float, int]]:
        """Also returns the share of the residual gained, and the number of parameters."""
        stage, room = _stage(predictor), self._room(predictor)
        memory = size >= self._explore_at
        filters = size >= STUDY.filter_from
        parameters = terms.present(stage, filters)
        had = len(parameters)
        parameters += terms.candidates(
            stage, self._limits, room, filters, self._turn if memory else None
        )
        sheets, total = yield from self._expand(predictor, pages, parameters)
        if not total:
            return predictor, 0.0, had
        proposal = terms.Proposal(stage, parameters, had, total)
        proposal.choose(room, drop=size >= STUDY.drop_from)
        chance = proposal.gain_and_chance()[1]
        yield COST.call + COST.choice * len(parameters)
        for caution, share in STUDY.cautions:
            moved, energy, channels = proposal.stage(caution, share), 0.0, []
            for sheet in sheets:
                left, channel = rescore(self._bench, sheet, moved)
                energy += left
                channels.append(channel)
                yield _fit_cost(predictor, len(sheet.page))
            if energy < total.energy + chance:
                added = moved.terms.keys() - stage.terms.keys()
                if memory and sum(term.has_memory for term in added) < STUDY.keep_exploring:
                    last = size >= STUDY.explore_until
                    self._explore_at = (
                        STUDY.longest_notebook
                        if last
                        else size * (1 if size < STUDY.explore_always else STUDY.explore_growth)
                    )
                gained = max(total.energy - energy - 2 * chance, 0) / total.energy
                return channels[0], gained, int(proposal.chosen.sum())
        return predictor, 0.0, had

    def _recent(self, predictor: Predictor, samples: int, held_out: int = 0) -> Page | None:
        """Nothing in a lull, which would hide most of what the channel has to do."""
        stop = self._history.now - max(self._reach.most, held_out)
        page = self._history.page(
            max(self._learner.born, self._since, stop - samples), stop, self._reach.most
        )
        return page if page and page.level > STUDY.lull * predictor.stage.power else None

    def _choose_taps(
        self,
        predictor: Predictor,
        page: Page,
        far: np.ndarray,
        hop_weights: np.ndarray,
        size: int,
        branches: float = np.inf,
    ) -> Work[tuple[Predictor, float]]:
        room = self._room(predictor)
        limits = self._limits._replace(branches=branches < np.inf)
        lags = taps.allowed(predictor, limits, room)
        wide = predictor.placed(taps.shortlist(predictor, far, lags, limits))
        seen = examine(Regressors(self._bench, wide, page), wide.weights, hop_weights)
        yield _fit_cost(wide, len(page))
        if not seen:
            return predictor, np.inf
        found = taps.choose(
            predictor, wide, seen[0], self._core, room, branches, size >= STUDY.drop_from
        )
        yield COST.call + COST.choice * len(wide.weights) / 4
        return found

    def _shape_channel(
        self, predictor: Predictor, size: int, stalled: bool
    ) -> Work[tuple[Predictor, float]]:
        """Choose taps and lanes. Also returns the share of the residual gained."""
        bench, page = (
            self._bench,
            self._recent(predictor, min(STUDY.replay * size, STUDY.longest_taps)),
        )
        if not page or size < STUDY.taps_from or not (found := fit(bench, predictor, page)):
            return predictor, 0.0
        predictor = found.predictor.widened(self._core)
        if not (seen := examine(Regressors(bench, predictor, page), predictor.weights)):
            return predictor, 0.0
        yield 2 * _fit_cost(predictor, len(page))
        before, hop_weights = seen[0].energy, seen[0].hop_weights
        far = np.zeros(0, int)
        if len(page) >= STUDY.echoes_from:
            free = self._room(predictor).free
            lags = taps.allowed(predictor, self._limits, Room(free, free))
            far = taps.echoes(bench, predictor, page, lags)
            yield _fit_cost(predictor, len(page)) + COST.product * len(page) * len(lags)
        # A branch would hide from the stage what the stage can still learn.
        tried = self._limits.branches and STUDY.branches_from <= size <= STUDY.explore_until
        branches = (
            (CHOICE.branch_gain if stalled else CHOICE.early_branch_gain) if tried else np.inf
        )
        best, left = yield from self._choose_taps(predictor, page, far, hop_weights, size, branches)

        stage = _stage(best)
        needed = stage.lanes < self._least_lanes
        sizes = STUDY.lane_sizes[min(stage.lanes, MAX_LANES - 1) - 1]
        if needed or (
            stage.lanes < (MAX_LANES if stage.terms else 2) and sizes[0] <= size <= sizes[1]
        ):
            room = self._room(best)
            more = taps.with_another_lane(best, self._core, room)
            if found := fit(bench, more, page):
                yield 2 * _fit_cost(more, len(page))
                more, less = yield from self._choose_taps(
                    found.predictor, page, far, hop_weights, size
                )
                late = more.lead - best.lead > room.free
                margin = (
                    STUDY.lane_gain[stage.lanes - 1]
                    + (late or not stage.terms) * STUDY.late_lane_gain
                )
                if needed or less < (1 - margin) * left:
                    best, left = more, less
        if _stage(best).lanes > self._least_lanes:
            best = taps.without_idle_lane(best)
        return best, max(1 - left / before, 0)

    def _hand_over(self, predictor: Predictor, size: int) -> Work[None]:
        """Fit its channel to the latest samples but a few, which then decide."""
        learner = self._learner
        held_out = min(size // STUDY.held_out_share, STUDY.held_out)
        samples = min(max(STUDY.replay * size, STUDY.whole), STUDY.longest_replay)
        page = self._recent(
            predictor, min(samples, max(learner.memory, STUDY.shortest_page)), held_out
        )
        if page and (found := fit(self._bench, predictor, page)):
            if self._offer(found, STUDY.growth * size < self._proven):
                self._draft, self._proven = None, size
            yield 2 * _fit_cost(predictor, len(page))
