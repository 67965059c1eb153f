interface Box<T> {
  item: T | undefined;
  previous: Box<T> | undefined;
  next: Box<T> | undefined;
}

/**
 * Channels by their number, in the order of their adding. V8 leaves deleted entries in the tables
 * that a busy Map or Set has outgrown, which would keep every stream until a full collection. So
 * each entry is a box that can be emptied. The boxes are linked, since a Map finds its first entry
 * only by walking over the deleted ones.
 */
export class Roster<T extends { readonly id: number }> {
  readonly #boxes = new Map<number, Box<T>>();
  #first: Box<T> | undefined;
  #last: Box<T> | undefined;

  get size(): number {
    return this.#boxes.size;
  }

  get first(): T | undefined {
    return this.#first?.item;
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

  /** An item that it has keeps its place. */
  add(item: T): void {
    if (this.has(item)) return;
    const box = { item, previous: this.#last, next: undefined };
    if (this.#last) this.#last.next = box;
    else this.#first = box;
    this.#last = box;
    this.#boxes.set(item.id, box);
  }

  delete({ id }: T): boolean {
    const box = this.#boxes.get(id);
    if (!box) return false;
    const { previous, next } = box;
    if (previous) previous.next = next;
    else this.#first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    box.item = box.previous = box.next = undefined;
    return this.#boxes.delete(id);
  }
}
