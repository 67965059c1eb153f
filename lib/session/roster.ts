/**
 * Channels by their number, in the order of their adding. V8 leaves deleted entries in the tables
 * that a busy Map or Set has outgrown, which would keep every stream until a full collection. So
 * each entry is a box that can be emptied.
 */
export class Roster<T extends { readonly id: number }> {
  readonly #boxes = new Map<number, { item: T | undefined }>();

  get size(): number {
    return this.#boxes.size;
  }

  get first(): T | undefined {
    return this.#boxes.size > 0 ? this.#boxes.values().next().value!.item : undefined;
  }

  get(id: number): T | undefined {
    return this.#boxes.get(id)?.item;
  }

  has({ id }: T): boolean {
    return this.#boxes.has(id);
  }

  list(): T[] {
    return Array.from(this.#boxes.values(), ({ item }) => item!);
  }

  /** Give it no item that it has. */
  add(item: T): void {
    this.#boxes.set(item.id, { item });
  }

  delete({ id }: T): boolean {
    const box = this.#boxes.get(id);
    if (box) box.item = undefined;
    return this.#boxes.delete(id);
  }
}
