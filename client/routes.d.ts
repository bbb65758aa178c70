// How a call is checked against the Api that the Go package typescript generates.
//
// Each method has one type parameter, T. Without an Api it is the result, which the
// caller names. With one it is the path, which is inferred and decides the rest.

type Kind = "request" | "stream" | "follow" | "untyped";

interface Route {
  kind: Kind;
  input: unknown;
  /** The reply, an item of the stream, or a message of the room. */
  output: unknown;
}

interface PatternRoute extends Route {
  pattern: string;
  segments: string[];
}

type Split<Text> = Text extends `${infer First}/${infer Rest}` ? [First, ...Split<Rest>] : [Text];

type FirstMatch<Patterns, Segments> = Patterns extends [infer First extends PatternRoute, ...infer Rest]
  ? Segments extends First["segments"] ? First : FirstMatch<Rest, Segments>
  : never;

/** The route that answers a path, or never. A path with a parameter left empty or unfilled has none. */
type RouteAt<Api, P> = Api extends { routes: infer Fixed; patterns: infer Patterns extends PatternRoute[] }
  ? P extends keyof Fixed ? Fixed[P]
  : P extends "/" ? FirstMatch<Patterns, []>
  : P extends Patterns[number]["pattern"] | `${string}/` | `${string}//${string}` ? never
  : P extends `/${infer Rest}` ? FirstMatch<Patterns, Split<Rest>>
  : never
  : never;

type Part<Api, P, Name extends keyof Route> = [RouteAt<Api, P>] extends [never] ? unknown : Extract<RouteAt<Api, P>, Route>[Name];

/** What an editor offers, and an error lists. */
type FixedPaths<Api, K> = Api extends { routes: infer Fixed }
  ? { [P in keyof Fixed]: Fixed[P] extends { kind: K | "untyped" } ? P : never }[keyof Fixed] & string
  : never;

type Pushes<Api> = Api extends { pushes: infer Declared } ? Declared : never;

type Rest<Data, Options> = undefined extends Data ? [data?: Data, options?: Options] : [data: Data, options?: Options];

/** What T may be. */
export type Subject<Api> = unknown extends Api ? unknown : string;

/** The path of a call to a route of kind K. */
export type Path<Api, T, K extends Kind> = unknown extends Api ? string
  : T extends unknown ? (Part<Api, T, "kind"> extends K | "untyped" ? T : FixedPaths<Api, K>)
  : never;

export type Output<Api, T> = unknown extends Api ? T : Part<Api, T, "output">;

/** The arguments after the path. */
export type Arguments<Api, T, Options> = unknown extends Api ? [data?: unknown, options?: Options] : Rest<Part<Api, T, "input">, Options>;

export type SendArguments<Api, T> = unknown extends Api ? [data?: unknown]
  : undefined extends Part<Api, T, "input"> ? [data?: Part<Api, T, "input">] : [data: Part<Api, T, "input">];

export type FollowArguments<Api, T, Options> = unknown extends Api ? [data?: object | null, options?: Options]
  : Rest<unknown extends Part<Api, T, "input"> ? object | null | undefined : Part<Api, T, "input">, Options>;

export type PushName<Api, T> = unknown extends Api ? string : T extends keyof Pushes<Api> ? T : keyof Pushes<Api> & string;

export type PushData<Api, T> = unknown extends Api ? T : T extends keyof Pushes<Api> ? Pushes<Api>[T] : unknown;

export {};
