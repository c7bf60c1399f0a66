from connectors.tick import Tick
from streamfilter.config.schema import FilterConfig, Limits
from streamfilter.monitoring.exposition import Exposition
from streamfilter.monitoring.metrics import Metrics, SourceCounts
from streamfilter.pipeline.processor import Processor


async def test_a_family_written_in_parts_has_one_heading_and_every_sample_once():
    metrics = Metrics(0.95)
    processor = Processor(FilterConfig(), Limits(), metrics)
    tracks = {f"S{number}": processor.new_state(f"S{number}") for number in range(50)}
    for price, (symbol, track) in enumerate(tracks.items(), start=1):
        processor.take(track, Tick(symbol, 0.0, float(price)), 0.0, SourceCounts("feed"))
    lines = (await Exposition(metrics, tracks, 100).text()).decode().splitlines()
    assert len(lines) == len(set(lines))
    first = lines.index("# TYPE streamfilter_symbol_observed gauge") + 1
    assert lines[first : first + 50] == [
        f'streamfilter_symbol_observed{{symbol="S{number}"}} {number + 1}.0' for number in range(50)
    ]
