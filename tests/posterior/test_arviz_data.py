import arviz as az

import pmsn


def test_the_axes_are_chain_and_draw_whatever_arviz_is_set_to():
    fit = pmsn.fit_q([0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9, 1.2, 1.6, 2.3, 3.4, 6])
    # ArviZ 0 has no such setting.
    settings = {"data.sample_dims": ["sample"]} if "data.sample_dims" in az.rcParams else {}
    with az.rc_context(settings):
        data = fit.posterior(400)
    assert dict(data["posterior"]["alpha"].sizes) == {"chain": 4, "draw": 100}
    assert dict(data["log_likelihood"]["y"].sizes) == {"chain": 4, "draw": 100, "y_dim_0": 12}
    assert data["observed_data"]["y"].dims == ("y_dim_0",)
