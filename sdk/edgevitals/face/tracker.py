"""All the faces in view: when to look for new ones, and who is who when they meet or hide."""

import itertools
import math
from dataclasses import dataclass, replace

from edgevitals.backends.device import Picture
from edgevitals.face.looks import SAME_WHOLE, Look, Looks, look_at
from edgevitals.face.networks import FaceNetworks, Mesh, Square, square_around
from edgevitals.face.search import Search
from edgevitals.face.track import Sample, Track

# How often to search: for a face just lost, while there is none, and while there is room for more.
SEARCH_HIDDEN_INTERVAL_S = 0.18
SEARCH_INTERVAL_S = 0.3
SEARCH_MORE_INTERVAL_S = 1.0
# How long a lost face keeps its id, and how long if another face is in front of it.
HIDDEN_S, BEHIND_S = 2.2, 6.0
# A face that is coming back out from behind something takes this long to look like itself.
EMERGING_S = 0.35
# How far from where it was expected it may be, and the likeness that each width of that costs.
REACH_WIDTHS, STRAY_COST = 1.5, 0.3


@dataclass
class _Hidden:
    face_id: int
    looks: Looks
    lost_s: float
    until_s: float
    rival_since_s: float = math.inf  # since when an unlike face has been in its place

    def is_near(self, look: Look) -> bool:
        latest = self.looks.latest.mesh
        places = (latest.centre, self.looks.expected(look.time_s))
        stray_px = min(abs(look.mesh.centre - place) for place in places)
        is_same_size = abs(math.log(look.mesh.width_px / latest.width_px)) < 0.4
        return is_same_size and stray_px < REACH_WIDTHS * latest.width_px


class FaceTracker:
    def __init__(self, networks: FaceNetworks, max_faces: int) -> None:
        self.tracks: list[Track] = []
        self._networks, self._search = networks, Search(networks)
        self._max_faces = max_faces
        self._hidden: list[_Hidden] = []
        self._face_ids = itertools.count(1)
        self._searched_at_s = -math.inf
        self._has_found = False
        self._size = (0, 0)

    @property
    def hidden_ids(self) -> list[int]:
        """Of the faces that were lost so lately that they may yet come back."""
        return [each.face_id for each in self._hidden]

    def forget(self) -> None:
        """End every track, for when the frames no longer follow on from the last."""
        self.tracks, self._hidden = [], []
        self._searched_at_s = -math.inf

    def update(self, image: Picture, time_s: float) -> dict[int, Sample]:
        """Follow the faces into this frame, and give the sample of each by its id."""
        if self._size != (image.width, image.height):
            self._resize(image, time_s)
        samples: dict[int, Sample] = {}
        for track in list(self.tracks):
            if sample := track.advance(image, time_s, self._networks):
                samples[track.face_id] = sample
            else:
                self._hide(track, time_s)
        if len(self.tracks) > 1 or any(track.is_crowded for track in self.tracks):
            self._sort_out_meetings(image, time_s, samples)
        for track in [each for each in self.tracks if each.meshed_s == time_s]:
            if self._was_carried_off(image, time_s, track):
                del samples[track.face_id]
        if self._hidden:
            self._wait_for_hidden(time_s)
        if len(self.tracks) < self._max_faces and time_s - self._searched_at_s >= self._interval_s:
            self._searched_at_s = time_s
            self._look_for_more(image, time_s)
        return samples

    @property
    def _interval_s(self) -> float:
        if self._hidden:
            return SEARCH_HIDDEN_INTERVAL_S
        return SEARCH_MORE_INTERVAL_S if self.tracks and not self._has_found else SEARCH_INTERVAL_S

    def _resize(self, image: Picture, time_s: float) -> None:
        """Carry the faces over a change of resolution."""
        tracks, (width, height) = self.tracks, self._size
        self._size = (image.width, image.height)
        self.forget()
        for track in tracks:
            points = track.mesh.points
            scaled = points.real * image.width / width + 1j * points.imag * image.height / height
            if mesh := self._networks.mesh(image, square_around(scaled.astype(complex))):
                look = look_at(image, time_s, mesh)
                if track.looks.is_same(look):
                    self.tracks.append(Track(track.face_id, image, look))

    def _hide(self, track: Track, time_s: float) -> None:
        self.tracks.remove(track)
        self._hidden.append(_Hidden(track.face_id, track.looks, time_s, time_s + HIDDEN_S))
        del self._hidden[: -2 * self._max_faces]
        self._searched_at_s = -math.inf

    def _sort_out_meetings(self, image: Picture, time_s: float, samples: dict[int, Sample]) -> None:
        """Whoever is behind must not take the other's pulse, or the other's place."""
        pairs = [(a, b) for a, b in itertools.combinations(self.tracks, 2) if a.touches(b.mesh)]
        for track in self.tracks:
            track.is_crowded = any(track in pair for pair in pairs)
        for pair in pairs:
            if not all(track in self.tracks for track in pair):
                continue
            behind, ahead = sorted(
                pair, key=lambda track: _claim(track.looks, look_at(image, time_s, track.mesh))
            )
            if ahead.covers(behind.mesh.centre) or behind.covers(ahead.mesh.centre):
                self._hide(behind, time_s)
                del samples[behind.face_id]
            else:
                samples[behind.face_id] = behind.clear_of(ahead.mesh, samples[behind.face_id])

    def _was_carried_off(self, image: Picture, time_s: float, track: Track) -> bool:
        """If a track changed its looks and left, and its face is still there, go back to that."""
        then = track.looks.before_change
        if then is None or track.touches(then.mesh):
            return False
        track.looks.before_change = None
        if (mesh := self._confirm(image, square_around(then.mesh.points))) is None:
            return False
        stayed, went = (look_at(image, time_s, each) for each in (mesh, track.mesh))
        if stayed.likeness(then) < max(went.likeness(then), SAME_WHOLE):
            return False
        self.tracks[self.tracks.index(track)] = back = Track(track.face_id, image, stayed)
        back.starts_afresh = True
        return True

    def _wait_for_hidden(self, time_s: float) -> None:
        for each in self._hidden:
            place = each.looks.expected(time_s)
            if any(track.born_s < each.lost_s and track.covers(place) for track in self.tracks):
                each.until_s = min(time_s + HIDDEN_S, each.lost_s + BEHIND_S)
        self._hidden = [each for each in self._hidden if time_s <= each.until_s]

    def _look_for_more(self, image: Picture, time_s: float) -> None:
        count = len(self.tracks)
        # The mesh finds a half-covered face that the detectors miss, but also some things that
        # are no face, so its finds are taken only for someone known.
        guesses = [
            (replace(square_around(each.looks.latest.mesh.points), centre=place), False)
            for each in self._hidden
            for place in [each.looks.expected(time_s)]
        ]
        detected = ((square, True) for square in self._search.squares(image))
        for square, may_be_new in itertools.chain(guesses, detected):
            if (may_be_new or self._hidden) and (mesh := self._confirm(image, square)):
                self._adopt(image, look_at(image, time_s, mesh), may_be_new)
            if len(self.tracks) == self._max_faces:
                break
        self._has_found = len(self.tracks) > count

    def _confirm(self, image: Picture, square: Square) -> Mesh | None:
        """The face in the square, unless it has a track."""
        if self._is_tracked(square.centre):
            return None
        # A detector's box is rough, so mesh again where the first mesh says the face is.
        rough = self._networks.mesh(image, square)
        mesh = rough and self._networks.mesh(image, square_around(rough.points))
        return None if mesh is None or self._is_tracked(mesh.centre) else mesh

    def _is_tracked(self, point: complex) -> bool:
        return any(track.covers(point) for track in self.tracks)

    def _adopt(self, image: Picture, look: Look, may_be_new: bool) -> None:
        near = [each for each in self._hidden if each.is_near(look)]
        if same := [each for each in near if each.looks.is_same(look)]:
            known = max(same, key=lambda each: _claim(each.looks, look))
            self._hidden.remove(known)
            self.tracks.append(Track(known.face_id, image, look, known.looks))
        elif may_be_new and not self._may_be_emerging(near, look):
            self.tracks.append(Track(next(self._face_ids), image, look))

    def _may_be_emerging(self, near: list[_Hidden], look: Look) -> bool:
        for each in near:
            each.rival_since_s = min(each.rival_since_s, look.time_s)
        if near and any(track.touches(look.mesh) for track in self.tracks):
            return True
        return any(look.time_s - each.rival_since_s < EMERGING_S for each in near)


def _claim(looks: Looks, look: Look) -> float:
    """How well a face fits someone's looks, and their course, which tells even twins apart."""
    stray_widths = abs(look.mesh.centre - looks.expected(look.time_s)) / look.mesh.width_px
    return looks.likeness(look) - STRAY_COST * min(stray_widths, REACH_WIDTHS)
