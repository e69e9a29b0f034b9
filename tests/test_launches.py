import math

from benchmarks.launches import count_launches

HLO = """
%fused (p: f64[4]) -> f64[4] {
  ROOT %copy.0 = f64[4] copy(%p)
}
%body.1 (p: f64[4]) -> f64[4] {
  %a = f64[4] fusion(%p), kind=kLoop, calls=%fused
  ROOT %b = f64[4] copy(%a)
}
%rare (p: f64[4]) -> f64[4] {
  ROOT %w = f64[4] while(%p), condition=%test, body=%body.1
}
ENTRY %main (p: f64[4]) -> f64[4] {
  %c = f64[4] conditional(%flag, %p, %p), branch_computations={%rare, %body.1}
  ROOT %loop = f64[4] while(%c), body=%body.1, backend_config={"known_trip_count":{"n":"10"}}
}
"""


def test_trips_multiply_and_an_unknown_count_is_refused():
    assert count_launches(HLO) == 22
    assert count_launches(HLO.replace("known_trip_count", "other")) == math.inf
