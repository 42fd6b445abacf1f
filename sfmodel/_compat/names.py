"""The modules and names of earlier releases, and where each stands now. Paths leave out `sfmodel.`."""

MOVED = {
    "cache": "runtime.cache audio.fingerprint",
    "compute": "runtime.compute",
    "errors": "runtime.errors",
    "experiments": "",
    "experiments.baselines": "evaluation.baselines",
    "experiments.catalogue": "datasets.catalogue",
    "experiments.clips": "datasets.clips",
    "experiments.comparisons": "papers.scores papers.table_2008 papers.table_2009 papers.table_2012",
    "experiments.datasets": "datasets.loaders",
    "experiments.fetch": "datasets.fetch",
    "experiments.metrics": "evaluation.metrics",
    "experiments.parallel": "runtime.parallel",
    "experiments.published": "papers.table_2008 papers.table_2009 papers.table_2012",
    "experiments.recovery": "papers.recovery",
    "experiments.runner": "evaluation.runner evaluation.runs evaluation.scoring",
    "experiments.singers": "evaluation.singers datasets.singers",
    "experiments.stored": "papers.stored",
    "experiments.sweep": "evaluation.sweep",
    "experiments.tables": "formats.score_table",
    "experiments.train_voicing": "training.voicing",
    "experiments.variants": "papers.variants",
    "files": "runtime.files",
    "glottis": "synthesis.glottis",
    "melody.annotations": "formats.pitch_table formats.arrays",
    "melody.beats": "transcription.beats",
    "melody.corrections": "editor.corrections",
    "melody.edits": "editor.edits",
    "melody.evidence": "melody.voicing",
    "melody.hearing": "neural.melody_network",
    "melody.key": "transcription.key",
    "melody.network": "neural.melody_network",
    "melody.notes": "transcription.notes",
    "melody.segmentation": "transcription.segmentation",
    "melody.song": "editor.song",
    "melody.steady": "melody.spectrogram",
    "melody.tables": "formats.text_table",
    "melody.views": "neural.melody_features",
    "memory": "runtime.memory",
    "model.layers": "neural.layers",
    "model.weights": "neural.weights",
    "notebook.charts": "notebook.plots.charts",
    "notebook.editor": "editor",
    "notebook.editor.desk": "editor.session",
    "notebook.editor.transfer": "editor.transfer",
    "notebook.editor.widget": "editor.widget",
    "notebook.explorer": "notebook.widgets.explorer",
    "notebook.own_song": "_compat.own_song",
    "notebook.paper": "notebook.plots.press",
    "notebook.scenes": "notebook.widgets.scenes",
    "notebook.song_scenes": "notebook.widgets.song_scenes",
    "notebook.widgets.own_song": "_compat.own_song",
    "pitch": "audio.pitch",
    "separation.network": "neural.mask_network",
    "settings": "runtime.settings",
    "stft": "audio.stft",
}
"""Each module that no longer exists, and the modules that now hold its names, separated by spaces."""

RENAMED = {
    "editor.session": {
        "Desk": "EditSession",
    },
    "editor.widget": {
        "SongEditor.desk": "session",
    },
    "melody.settings": {
        "MelodySettings(steady_gain)": "harmonic_gain",
        "MelodySettings.listens": "uses_network",
        "MelodySettings.of(steady_gain)": "harmonic_gain",
        "MelodySettings.steady_gain": "harmonic_gain",
    },
    "melody.spectrogram": {
        "WINDOW": "HPSS_WINDOW",
        "soften_steady": "attenuate_harmonic",
    },
    "melody.stages": {
        "Analysis(hearing)": "network_output",
        "Analysis.hearing": "network_output",
    },
    "melody.voicing": {
        "DOUBT": "PASSAGE_BIAS",
        "OF_A_FRAME": "FRAME_FEATURES",
        "OF_A_PASSAGE": "PASSAGE_FEATURES",
    },
    "neural.layers": {
        "Layers.grow": "upsample",
        "Layers.shrink": "max_pool",
    },
    "neural.mask_network": {
        "ANSWERS": "OUTPUTS",
        "forward(views)": "features",
        "logits(answers)": "outputs",
    },
    "neural.melody_features": {
        "CLUES": "PITCH_FEATURES",
        "MelodyFeatures(clues)": "pitch_features",
        "MelodyFeatures.clues": "pitch_features",
        "Views": "MelodyFeatures",
        "views": "melody.stages:network_input",
    },
    "neural.melody_network": {
        "Hearing": "NetworkOutput",
        "TRUST": "FIT_WEIGHT",
        "forward(clues)": "pitch_features",
        "listen": "melody.stages:network_output",
        "run(seen)": "features",
    },
    "separation.correction": {
        "Evidence": "MaskInput",
        "LIMIT": "neural.mask_network:LIMIT",
        "MaskInput(views)": "features",
        "MaskInput.views": "features",
        "VIEWS": "neural.mask_features:FEATURES",
        "corrected(seen)": "inputs",
        "evidence": "mask_input",
        "logits": "neural.mask_network:logits",
    },
    "training.examples": {
        "Example(clues)": "pitch_features",
        "Example.clues": "pitch_features",
    },
    "training.masks": {
        "MaskExample(views)": "features",
        "MaskExample.views": "features",
    },
    "transcription.notes": {
        "CHANGE": "transcription.segmentation:CHANGE",
        "VIBRATO": "_compat.notes:VIBRATO",
        "write_midi": "_compat.notes:write_midi",
    },
}
"""For each of today's modules, its former names.

- `"old": "new"` is a name in that module, and `"old": "module:new"` is one that moved to another module.
- `"Class.old": "new"` is an attribute or a method.
- `"function(old)": "new"` is an argument of a function, of a class or of a `Class.method`.

Functions and classes are given under the names that they have today.
"""
