"""What the name of a track says about it, in the words that musicians and data sets use."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass


def words(text: str) -> list[str]:
    """The words and numbers of a name, in lower case and without accents.

    Examples
    --------
    >>> words("03_LeadVox2 (Chœurs)")
    ['03', 'lead', 'vox', '2', 'choeurs']
    """
    text = "".join(char for char in unicodedata.normalize("NFKD", text) if not "\u0300" <= char <= "\u036f")
    text = unicodedata.normalize("NFC", text)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    text = text.casefold().replace("œ", "oe").replace("ł", "l").replace("ø", "o")
    return re.findall(r"\d+|[a-z]+|[^\W\d_a-z]+", text)


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(words(text))


_VOICE = _vocabulary(
    "vocal vocals vocalist vocalists voc vocs vox voxx vx voice voices vo singer singers singing sing sung acapella "
    "acappella cappella capella rap rapper lv lvox lvoc ldvox voix chant chanteur chanteuse voz voces vozes vocales "
    "vocais voce voci canto cantante gesang stimme stimmen singstimme sänger sängerin zang sång vokal vokaler "
    "vokalar laulu wokal wokale śpiew zpěv ének вокал голос спів φωνή"
)
_LEAD = _vocabulary(
    "lead ld main principal principale solo solista soloist lv lvox lvoc ldvox haupt лид основной"
)
_BACKING_VOICE = _vocabulary(
    "bv bvs bgv bgvs bvox bvoc bvx bgvox bkv harmony harmonies harm harms adlib adlibs libs choir choirs backings "
    "choeur choeurs coro coros cori chor koor kör kuoro chórki oohs aahs хор бэк бэки подпевка"
)
_DOUBLE = _vocabulary("double doubles doubled doubler dbl dbls dub dt dopplung doble stack stacks дабл")
_BACKING = _DOUBLE | _vocabulary("backing back backup background bg bk bck gang second hintergrund zweite")
_PARTS = _vocabulary("soprano sopran mezzo alto contralto tenor baritone bariton")
_INSTRUMENTS = {
    "drums": "drum drums drumkit drm kit kick bd snare sn tom toms hat hats hihat hh cymbal cymbals ride crash "
    "overhead overheads oh perc percussion shaker tambourine tamb conga congas bongo bongos clap claps cajon tabla "
    "timpani batterie batería batteria schlagzeug trommel trummor perkusja барабаны ударные",
    "bass": "bass basses bassline sub contrabass basse bajo baixo basso bas бас",
    "guitar": "guitar guitars gtr gtrs gt git guit gitarre guitare guitarra chitarra gitaar gitarr gitara violão "
    "banjo mandolin ukulele uke dobro sitar oud гитара",
    "keys": "piano pno keys keyboard keyboards rhodes wurli wurlitzer organ hammond clav clavinet harpsichord "
    "mellotron accordion klavier orgel orgue clavier teclado tastiere пианино фортепиано клавиши",
    "synth": "synth synths synthesizer synthesiser pad pads arp pluck синт",
    "strings": "strings string violin violins fiddle viola cello harp bowed plucked streicher geige violon cordes",
    "winds": "brass horn horns trumpet trombone tuba sax saxophone flute clarinet oboe bassoon harmonica wind winds "
    "woodwind woodwinds bläser",
    "other": "other others",
}
_FAMILIES = {word: family for family, text in _INSTRUMENTS.items() for word in words(text)}
_WHOLE = _vocabulary(
    "accompaniment accomp acc instrumental instrumentals instr inst instru instruments karaoke playback band "
    "orchestra backingtrack novocals novocal novox accompagnement acompañamiento acompanhamento accompagnamento "
    "begleitung begeleiding podkład минус минусовка аккомпанемент"
)
_WITHOUT = _vocabulary("no non not without wo minus sans sin sem senza ohne zonder utan bez без off")
_MIX = _vocabulary(
    "mix mixes mixture mixtures mixdown premix fullmix master masters mastered premaster unmastered mezcla mixage "
    "mischung микс мастер сведение"
)
_BUS = _vocabulary("bus buss busses buses group groups grp submix sum all") | _MIX
_REVERB = _vocabulary("reverb reverbs verb rvb rev delay dly echo plate hall slap return returns реверб")
_EFFECT = _REVERB | _vocabulary("fx efx effect effects send sends aux")
_CUE = _vocabulary("click clicktrack klick metronome talkback countin slate timecode smpte ltc cue cues")
_GUIDE = _vocabulary("guide scratch pilot unused muted old alt")
_MACHINE = _vocabulary("vocoder vocoded talkbox beatbox beatboxing")
_CONTAINER = _vocabulary(
    "stem stems track tracks multitrack multitracks multi audio file files media bounce bounces bounced export "
    "exports exported render renders rendered raw dry wet processed wav wave flac aif aiff mp ogg spuren pistes pistas"
)
_QUALIFIERS = _vocabulary("and electric acoustic elec male female left right l r mono stereo take comp")
_KNOWN = frozenset(_FAMILIES).union(
    _VOICE, _LEAD, _BACKING_VOICE, _BACKING, _PARTS, _WHOLE, _WITHOUT, _BUS, _EFFECT, _CUE, _GUIDE, _MACHINE
)
_UNSPACED = {
    "instrumental": "伴奏 カラオケ オケ インスト オフボーカル 无人声 無人聲 반주",
    "harmony": "コーラス ハモリ 和声 和聲 伴唱 코러스",
    "lead vocal": "主唱",
    "vocal": "ボーカル ヴォーカル 歌 人声 人聲 보컬 목소리",
    "drums": "ドラム 鼓 드럼",
    "bass": "ベース 贝斯 貝斯 베이스",
    "guitar": "ギター 吉他 기타",
    "piano": "ピアノ 钢琴 鋼琴 피아노",
}
"""Words of scripts that put no space between words, under their English."""


@dataclass(frozen=True)
class Name:
    """What a name says.

    Attributes
    ----------
    kind : str
        "lead", "backing" or "voice" for singing, the last if it is not said which; "voice effect" for its
        reverberation or echo; "instrument"; "whole" for all the accompaniment; "mix"; "cue" for a click or talkback;
        "effect" for the return of an effect whose source is not named; or "unknown".
    family : str
        The family of an instrument, such as "drums".
    bus : bool
        Whether it is named as a sum of tracks.
    guide : bool
        Whether it is named as a guide or a discarded take.
    doubt : str
        Why the name might mean something else.
    """

    kind: str
    family: str = ""
    bus: bool = False
    guide: bool = False
    doubt: str = ""

    @property
    def sings(self) -> bool:
        """Whether the track belongs to the voice."""
        return self.kind in ("lead", "backing", "voice", "voice effect")


def _split_compound(word: str) -> list[str]:
    """Two known words that are written as one, as in "leadvox" or "Hauptgesang"; or the English of a word."""
    if word in _KNOWN:
        return [word]
    for english, foreign in _UNSPACED.items():
        if any(one in word for one in foreign.split()):
            return english.split()
    for cut in range(2, len(word) - 2):
        if word[:cut] in _KNOWN and word[cut:] in _KNOWN and (cut > 2 or word[cut:] in _VOICE):
            return [word[:cut], word[cut:]]
    return [word]


def read_name(name: Sequence[str]) -> Name:
    """Interpret the `words` of a track's name.

    Examples
    --------
    >>> [read_name(words(name)).kind for name in ("07 Lead Vox", "Vox Dbl", "no_vocals", "Lead Gtr")]
    ['lead', 'backing', 'whole', 'instrument']
    """
    ordered = [part for word in name for part in _split_compound(word)]
    found = set(ordered)
    bus, guide = bool(found & _BUS), bool(found & _GUIDE)
    families = [_FAMILIES[word] for word in ordered if word in _FAMILIES]
    for index, word in enumerate(ordered[:-1]):
        following = set(ordered[index + 1 : index + 3])
        if word in _WITHOUT and ordered[index + 1] in _VOICE | _LEAD and following & _VOICE:
            return Name("whole", bus=True)
        if word in _WITHOUT - {"off"} and ordered[index + 1] in _FAMILIES:  # as in "no_drums"
            return Name("mix")
    if found & _MACHINE:
        return Name("instrument", "synth", doubt="a vocoder or the like counts as an instrument")
    if found & _CUE and not families and not found & _VOICE:
        return Name("cue")

    if found & (_VOICE | _BACKING_VOICE):
        played = set(families) - {"bass", "other"} - ({"drums"} if found & {"oh", "sn"} else set())
        if played:
            doubt = "it is named as both a voice and an instrument" if found & _VOICE else ""
            return Name("instrument", min(played), bus, guide, doubt)
        if found & _WHOLE and ordered[-1] in _WHOLE:  # a separator appends the stem's name to the input's
            return Name("whole", bus=True)
        if found & _EFFECT:
            return Name("voice effect", bus=bus, guide=guide)
        if found & (_BACKING | _BACKING_VOICE) or {"b", "vox"} <= found:
            return Name("backing", bus=bus, guide=guide)
        return Name("lead" if found & _LEAD else "voice", bus=bus, guide=guide)
    if families:
        return Name("instrument", "drums" if "drums" in families else families[-1], bus, guide)
    if found & _WHOLE or (found & _BACKING and found & {"track", "tracks"}) or found == {"minus"}:
        return Name("whole", bus=True)
    if found & _EFFECT:
        return Name("effect", "reverb" if found & _REVERB else "")
    if found & _MIX:
        return Name("mix")
    if found & _PARTS:
        return Name("voice", doubt="it is named as a part of a choir, which might be an instrument's")
    if found & _DOUBLE:
        return Name("backing", doubt="its name does not say what it doubles")
    might_sing = found & (_LEAD | _BACKING | {"chorus", "hook", "verse", "melody"})
    return Name("unknown", bus=bus, guide=guide, doubt="its name might mean a voice" if might_sing else "")


def read_names(paths: Sequence[Sequence[str]], title: str) -> list[Name]:
    """Interpret the names of one song's tracks together, so that the words of its title do not count.

    Parameters
    ----------
    paths : list of lists of str
        For each track, the names of its folders within the song, and then its own name without the ending.
    title : str
        The name of the song's folder.

    Returns
    -------
    list of Name
    """
    own = [words(path[-1]) for path in paths]
    titles = [words(text) for text in (title, *title.split(" - "))]
    shared = _shared_start(own)
    names = [
        _with_folders(_without_title(name[shared:], titles), path[:-1], titles)
        for name, path in zip(own, paths, strict=True)
    ]
    if not any(name.sings for name in names):  # then the voice's word may be among those that were removed
        whole = [_with_folders(name, path[:-1], []) for name, path in zip(own, paths, strict=True)]
        if sum(name.sings for name in whole) == 1 or all(name.sings for name in whole):
            names = whole

    kinds = {name.kind for name in names}
    for index, name in enumerate(own):
        bare = {word for word in _without_title(name[shared:], titles) if not word.isdigit()}
        if bare == {"lead"} and "backing" in kinds and not kinds & {"lead", "voice"}:
            names[index] = Name("lead", doubt="its name does not say that it is a voice")
        elif bare in ({"backing"}, {"music"}, {"beat"}) and not kinds & {"instrument", "whole"}:
            names[index] = Name("whole", bus=True)
    return names


def _shared_start(names: list[list[str]]) -> int:
    """The number of words with which all the names begin."""
    count = 0
    while len(names) > 1 and all(len(name) > count and name[count] == names[0][count] for name in names):
        count += 1
    return count


def _without_title(name: list[str], titles: list[list[str]]) -> list[str]:
    for title in titles:
        for start in range(len(name) - len(title) + 1):
            if title and name[start : start + len(title)] == title:
                if len(title) == len(name) == 1 and name[0] in _KNOWN:  # "Piano/piano.wav" is still a piano
                    return name
                return name[:start] + name[start + len(title) :]
    return name


def _with_folders(name: list[str], folders: Sequence[str], titles: list[list[str]]) -> Name:
    """A file's name, completed by that of its folder: "Vocals/Lead.wav" is the lead voice."""
    own = read_name(name)
    for folder in reversed(folders):
        folder_words = _without_title(words(folder), titles)
        outer = read_name(folder_words)
        if outer.kind == "unknown":
            continue
        if outer.sings and (own.sings or own.kind in ("unknown", "effect") or own.family == "bass"):
            return read_name([*folder_words, *name])
        if own.kind == "unknown" or (outer.kind == "instrument" and own.doubt and own.sings):
            return Name("instrument") if outer.kind == "whole" else outer
        if outer.kind == "instrument" and own.kind in ("effect", "mix"):
            return Name("instrument", outer.family, own.kind == "mix")
    return own


def folder_kind(name: str, title: str) -> str:
    """ "tracks" for a folder named like "Stems" or "WAV 24bit", "role" for one like "Drums", and otherwise "".

    `title` is the name of the folder above.
    """
    name = re.sub(r"(?i)\d+([.,]\d)?[ _-]?(bits?|khz|k)(?![a-z])|mp3", " wav ", name)
    found = [part for word in _without_title(words(name), [words(title)]) for part in _split_compound(word)]
    if found and set(found) <= _CONTAINER:
        return "tracks"
    named = {word for word in found if not word.isdigit()}
    return "role" if named & _KNOWN and named <= _KNOWN | _CONTAINER | _QUALIFIERS else ""


def is_title(name: str) -> bool:
    """Whether a name has a word that is neither a number nor one of those for tracks."""
    return any(not word.isdigit() and word not in _KNOWN | _QUALIFIERS for word in words(name))
