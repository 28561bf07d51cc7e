"""Flow in coffea: with a processor of your own, and with the ready-made one.

It simulates its own input, so it runs as it is: ``python coffea_processor.py``.
"""

import awkward as ak
import hist
from coffea import processor
from coffea.nanoevents import BaseSchema

import anisoflow as af
from anisoflow.cli import main
from anisoflow.coffea import FlowProcessor


class Elliptic(processor.ProcessorABC):
    def process(self, events):
        # The arrays are virtual, so only phi and pt are read from the file.
        tracks = ak.zip({"phi": events.phi, "pt": events.pt})
        flow = af.Cumulants(hist.axis.Regular(10, 0, 2, name="pt"), max_order=4)
        return {events.metadata["dataset"]: flow.fill(tracks, reference=tracks.pt > 0.2)}

    def postprocess(self, accumulator):
        return accumulator


if __name__ == "__main__":
    main(["toy", "toy.root", "--events", "2000", "--v2", "0.08"])
    fileset = {"toy": {"files": {"toy.root": "events"}}}
    # FuturesExecutor(workers=4) and DaskExecutor(client=...) give the same sums.
    runner = processor.Runner(
        processor.IterativeExecutor(status=False), schema=BaseSchema, chunksize=500
    )

    own = runner(fileset, processor_instance=Elliptic())["toy"].vn(2, order=4)
    print(f"own processor:        v2{{4}} = {own.value:.4f} +- {own.error:.4f}")

    config = {"cuts": {"reference": "pt > 0.2"}, "flow": {"max_order": 4}}  # or a TOML file's path
    output = runner(fileset, processor_instance=FlowProcessor(config))["toy"]
    output.save("job.root")  # for `anisoflow results` and `anisoflow merge`
    ready = output.accumulator().vn(2, order=4)
    print(f"ready-made processor: v2{{4}} = {ready.value:.4f} +- {ready.error:.4f}")
