"""The public names. Programs depend on them, so this list may grow but never shrink."""

import bayesmacro as bm

PUBLIC = {
    bm: """ARGARCH ARMA Backtest BayesMacroWarning BoundaryWarning ClassicalFit ConvergenceWarning
        DataWarning Density DensityLaw Forecast IncomeProcess InputError JumpDiffusion PosteriorFit
        Prior ThresholdARMA VolatilityGroups arma_order_posterior arma_orders backtest compare
        datasets default_models diebold_mariano distributions evidence_weights filters growth
        league_table load lr_test plots pool pool_backtests rank_densities read_panel read_series
        remove_heteroscedasticity replicate report simulate_economy stacking_weights to_latex
        variance_ratio""",
    bm.datasets: "fred us_gdp us_industrial_production us_macro us_recessions wage_panel",
    bm.distributions: """ARGARCH ARMA AsymmetricLaplace ConvolutedNAL IncomeProcess JumpMixture NAL
        NormalLaplace ThresholdARMA""",
    bm.filters: """Detrended Filtered comovement_table cross_correlation cross_spectrum detrend
        forecast_competition garch_filter granger lead moving_filter spectrum stationarity_tests
        white_noise_experiment""",
    bm.plots: """compare cross_spectrum cumulative_scores densities fan_chart gains impulse_response
        income_checks jump_probabilities pit regime_responses threshold""",
}


def test_the_public_names_are_these_and_are_documented():
    for module, names in PUBLIC.items():
        assert set(module.__all__) == set(names.split())
        assert all(getattr(module, name).__doc__ for name in module.__all__)
