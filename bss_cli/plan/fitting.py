"""Runs a plan's engine, with the inputs that it needs from the recipe and the trials."""

from dataclasses import replace

from bss_cli.core.turns import spans_by_speaker
from bss_cli.engines import fixed
from bss_cli.engines.fit import Fit, in_recorded_time
from bss_cli.plan.advice import advise
from bss_cli.plan.plan import Plan
from bss_cli.plan.stillness import SURELY_MOVING
from bss_cli.plan.trials import Trials
from bss_cli.recipe.model import Bleed, Spatial


def fit_plan(plan: Plan, trials: Trials) -> Fit:
    """Run the plan's engine. All times in the result are those of the original recording."""
    fit, request, cut = _run_engine(plan, trials), trials.request, trials.prepared.cut
    if request.recipe.is_adaptive and len(fit.sources.channels) == 1 < trials.scene.channels:
        # With a single output, take its turns from the diarization if the engine gave none.
        turns = fit.sources.turns or trials.scene.people.turns[:1] or None
        fit = replace(fit, sources=replace(fit.sources, turns=turns))
    fit = fit if cut.is_whole else in_recorded_time(fit, cut)
    if request.turns is not None and fit.sources.labels:
        spans = spans_by_speaker(request.turns, cut.length / cut.rate)
        turns = [spans[label] for label in fit.sources.labels]
        fit = replace(fit, sources=replace(fit.sources, turns=turns))
    return fit


def _run_engine(plan: Plan, trials: Trials) -> Fit:
    """Fit the plan's engine. Engines that need SciPy are imported lazily, to shorten start-up."""
    scene, recipe, settings = trials.scene, trials.request.recipe, plan.settings
    sources, rule = settings.get("sources") or scene.channels, recipe.microphone_rule
    match plan.engine:
        case "fixed":
            fit = fixed.fit(trials.prepared, demixed := trials.demixed(settings["sources"]))
            if recipe.stft.frame_ms != "auto" or recipe.is_adaptive:
                return fit
            advice = advise(demixed, is_count_given=settings["sources"] is not None)
            return replace(fit, notices=[*fit.notices, *advice])
        case "conversation":
            return _fit_conversation(trials, **settings)
        case "at_once":
            from bss_cli.engines import at_once

            ica = trials.demixed(sources, SURELY_MOVING).filters if settings["after_ica"] else None
            return at_once.fit(scene, sources, settings["frame_seconds"], rule, ica)
        case "bleed":
            from bss_cli.engines import bleed

            asked = recipe.bleed or Bleed()
            return bleed.fit(trials.prepared, asked, recipe.learn_seconds, **settings)
        case "line":
            from bss_cli.engines import line

            return line.fit(trials.prepared, trials.people)
        case "microphones":
            from bss_cli.engines import microphones

            return microphones.fit(trials.prepared)
        case "cacgmm":
            from bss_cli.engines import cacgmm

            iterations = (recipe.spatial or Spatial()).iterations
            return cacgmm.fit(scene, sources, recipe.stft, iterations, recipe.permutation, rule)
        case "fastmnmf":
            from bss_cli.engines import fastmnmf

            return fastmnmf.fit(scene, sources, recipe.stft, recipe.spatial or Spatial(), rule)


def _fit_conversation(
    trials: Trials,
    sources: int,
    microphones: list[int],
    at_even_gains: bool,
    frame_seconds: float,
    updates: int,
    room_tone: float,
) -> Fit:
    from bss_cli.engines import conversation

    trials = trials.at_even_gains if at_even_gains else trials
    validation = trials.validation(microphones, room_tone, frame_seconds, updates)
    settings = conversation.Settings(microphones, room_tone, frame_seconds, updates)
    return conversation.fit(trials.scene, trials.people, sources, settings, validation)
