"""``scenewise map``"""

from pathlib import Path

from lightning.pytorch.cli import LightningArgumentParser

from scenewise.cli.command import Command
from scenewise.mapping import companions
from scenewise.mapping.grid import choose_window, lay_out
from scenewise.mapping.source import open_source
from scenewise.mapping.windows import WindowClassifier
from scenewise.mapping.writing import write_map
from scenewise.support.console import is_first_process, notice, say
from scenewise.support.errors import require
from scenewise.support.files import check_output


class Map(Command):
    """Turns a raster into a land-cover map."""

    name = "map"
    ready_model = True
    writes_run = False

    def add_options(self, parser: LightningArgumentParser) -> None:
        add = parser.add_argument
        add("--input", type=str, required=True, help="Any raster that GDAL reads.")
        add("--out", type=str, required=True, help="The GeoTIFF to write.")
        add(
            "--window",
            type=int | None,
            help="A window's side in raster pixels; else a training scene's ground.",
        )
        add("--stride", type=int | None, help="Pixels from one window to the next; else the window's side.")
        add(
            "--min_confidence", type=float, default=0.0, help="Leave places below this, 0 to 1, unclassified."
        )
        add("--polygons", action="store_true", help="Also write the map as GeoJSON polygons.")
        add("--exact", action="store_true", help="Run overlapping windows one by one, as predict would.")

    def execute(self) -> None:
        options, model = self.config, self.model
        require(0 <= options.min_confidence <= 1, "--min_confidence must be between 0 and 1")
        out = Path(options.out).expanduser()
        names, areas = Path(f"{out}.aux.xml"), out.parent / f"{out.stem}.areas.csv"
        preview, polygons = out.parent / f"{out.stem}.preview.png", out.parent / f"{out.stem}.geojson"
        with open_source(Path(options.input).expanduser(), model.spec) as source:
            inputs = [source.path, self.checkpoint_path, *map(Path, source.dataset.files)]
            for path in (out, names, areas, preview, *[polygons] * options.polygons):
                check_output(path, *inputs)
            resolutions = model.spec.resolution, self.datamodule.resolution or source.resolution
            window = choose_window(options.window, model.spec.scene_size or model.image_size, *resolutions)
            axes = lay_out(source.height, source.width, window, options.stride)
            self.start()
            grid = WindowClassifier(model, source, *axes, share=not options.exact).run()
            if not is_first_process():
                return
            tally = write_map(out, source, grid, axes, model.classes, options.min_confidence)
        if not tally.pixels.any():
            notice(f"{options.input} holds nothing but no-data")
        companions.write_category_names(names, model.classes)
        companions.write_areas(areas, model.classes, tally)
        companions.write_preview(preview, out, model.classes, tally)
        if options.polygons:
            companions.write_polygons(polygons, out, model.classes)
        say(f"Map: {out}\nPreview: {preview}\nAreas: {areas}" + f"\nPolygons: {polygons}" * options.polygons)


def main(argv: list[str]) -> None:
    """Run the command."""
    Map(argv).execute()
