"""What a study asks for: its file, its instances, its algorithms and its space, checked."""
