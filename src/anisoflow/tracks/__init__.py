"""The one flat form of a chunk of tracks, the ways into it and out of it, and kinematics."""
