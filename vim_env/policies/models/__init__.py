"""Play a stable-baselines3 model as it was trained: behind its wrappers, and with its memory.

Models are known by their attributes and wrappers by their names, so nothing here imports torch.
"""
