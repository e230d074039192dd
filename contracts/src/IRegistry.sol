// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

/// @notice Withdrawn, Rejected and SpentOnRebalance are final.
enum Status {
    None,
    Pending,
    Active,
    Withdrawn,
    Rejected,
    SpentOnRebalance
}

/// @notice A coin at an instance's vault address, with the TO's unbond signature and the depositor's two resolutions.
/// @dev `txid` is in display order. A signature is BIP-340's 64 bytes. Nodes verify them; the contract does not.
struct Deposit {
    bytes32 txid;
    uint32 vout;
    uint64 amount;
    bytes32[2] unbond;
    bytes32[2] resolveChallenge;
    bytes32[2] resolveRebalance;
}

/// @notice The depositor's two signatures for the TO. They are useless without its key.
struct Held {
    bytes32[2] challenge;
    bytes32[2] rebalance;
}

/// @notice An account's EIP-712 or EIP-1271 signature, and the terms that only the signature carries.
struct Consent {
    uint32 birthHeight;
    uint40 deadline;
    bytes signature;
}

struct Activation {
    bytes32 id;
    Held held;
}

enum ChangeKind {
    RemoveAdapter,
    ReplaceAdapter,
    Upgrade,
    SetT3
}

/// @notice A change that waits for T3. The fields that its kind does not use are 0.
struct Change {
    ChangeKind kind;
    address outgoing;
    address incoming;
    uint32 t3;
}

/// @dev `codeHash` is that of `change.incoming` when it was queued.
struct Queued {
    uint32 id;
    uint40 maturesAt;
    Change change;
    bytes32 codeHash;
}

/// @dev `supplySlot` is where the token stores its total supply, for nodes that prove it. Times are in seconds.
struct Settings {
    address token;
    bytes32 supplySlot;
    address governor;
    address operator;
    uint32 t3;
    uint32 operationTime;
}

/// @notice The P2TR reserves with output key `key` pay from redemption `first`.
/// @dev Their first payout spends the opening coin, whose txid is in display order; if that is 0, their oldest.
struct Reserves {
    bytes32 key;
    bytes32 openingTxid;
    uint32 openingVout;
    uint48 first;
}

/// @notice A redemption burns at least `minimum`, and leaves `fee` in the reserves; before `feeFrom`, `earlierFee`.
struct RedemptionTerms {
    uint64 minimum;
    uint64 fee;
    uint64 earlierFee;
    uint40 feeFrom;
}

/// @notice All that the registry asks of its token.
interface IToken {
    function mint(address to, uint256 amount) external;
    function burn(address from, uint256 amount) external;
    function balanceOf(address account) external view returns (uint256);
}

/// @title The Smart Account Registry
/// @notice A deposit's id is `sha256(txid ‖ vout)`. Amounts are satoshis. Every batch is all or nothing.
/// @dev `Registry` and `Governed` serve these calls between them, at the proxy's one address.
interface IRegistry {
    /// @notice One entry of the journal. Its hash becomes `keccak256(hash ‖ kind ‖ payload)`.
    event Entry(uint64 indexed index, uint8 indexed kind, bytes payload);

    error NotAllowed(address caller);
    error InvalidInstance(string field);
    error ExitTimeNotBelowT3(uint256 exitTime, uint256 t3);
    error ConsentExpired(uint40 deadline);
    error ConsentNotSigned(address account);
    error DepositNotCovered(uint256 position);
    error AlreadyRegistered(bytes32 id);
    error AmountOutOfRange(uint256 amount, uint256 least, uint256 most);
    error WrongStatus(bytes32 id, Status status);
    error CapExceeded(string what, uint256 cap);
    error EmptyBatch();
    error NestedCall();
    error Balanced(address account);
    error Imbalanced(address account, uint256 delta);
    error NoOverSeizure(bytes32 parent);
    error NotAPermutation();
    error ScriptNotPayable();
    error AdapterFailed(address adapter);
    error TooLittleGas();
    error InvalidAdapter(address adapter);
    error DuplicateAdapter(address adapter);
    error UnknownAdapter(address adapter);
    error UnknownOracle(bytes32 key);
    error UnknownChange(uint32 id);
    error InvalidArgument(string name);
    error T3OutOfRange(uint256 least, uint256 most);
    error ExpiryTooSoon(uint256 earliest);
    error NotMature(uint40 maturesAt);
    error CodeChanged(address incoming);
    error OracleBarred(bytes32 key);
    error MintCapExceeded(uint256 amount, uint256 allowance);
    error FeeAboveMax(uint64 fee);
    error ReservesRecorded();

    /// @notice Operator: records deposits as Pending. One consent may be spent over several calls.
    /// @param covered The EIP-712 hash of every deposit in the consent.
    /// @param first The place in `covered` of this call's first deposit.
    function register(
        bytes calldata tweakData,
        Consent calldata consent,
        bytes32[] calldata covered,
        uint256 first,
        Deposit[] calldata deposits
    ) external;

    /// @notice Operator: Pending to Active. Mints, and puts each deposit at the end of its account's order.
    /// @dev Refused above `mintAllowance`, and for an instance that names a barred AO key.
    function activate(Activation[] calldata activations) external;

    /// @notice Account or operator: Pending to Rejected.
    function reject(bytes32[] calldata ids) external;

    /// @notice Account: Active to Withdrawn. Burns. It depends on no adapter and on no other party.
    function withdraw(bytes32[] calldata ids) external;

    /// @notice Operator: marks as SpentOnRebalance the shortest prefix of the order that covers the imbalance.
    /// @dev Only as a transaction of its own, from an account with no code.
    function rebalance(address account) external;

    /// @notice Account: Active to SpentOnRebalance, for coins that the TO already holds. Burns nothing.
    function surrender(bytes32[] calldata ids) external;

    /// @notice Operator: records as Active what a split gives back of a parent's over-seizure. Mints nothing.
    /// @dev The remainder goes to the front of the order, where its parent stood.
    function registerRemainder(bytes32 parent, Consent calldata consent, Deposit calldata deposit, Held calldata held)
        external;

    /// @notice Account: sets the order in which its Active deposits are rebalanced.
    function reorder(bytes32[] calldata ids) external;

    /// @notice Any holder: burns tokens for bitcoin from the reserves, which pay `script` the amount less the fee.
    function redeem(uint64 amount, bytes calldata script) external;

    /// @notice Any holder: `redeem`, refused if the fee is above `maxFee`.
    function redeemWithMaxFee(uint64 amount, bytes calldata script, uint64 maxFee) external;

    /// @notice Operator: records that these reserves pay from redemption 0. Only while there is no record.
    function declareReserves(bytes32 key) external;

    function statusOf(bytes32 id) external view returns (Status);

    /// @notice The sum and the order of an account's Active deposits.
    function accountOf(address account) external view returns (uint64 active, bytes32[] memory order);

    /// @notice What an account's Active deposits exceed its tokens inside the perimeter, net of debt, by; or 0.
    function imbalance(address account) external view returns (uint256);

    /// @notice `imbalance` of each account, or the largest uint256 where that reverts.
    function imbalances(address[] calldata accounts) external view returns (uint256[] memory deltas);

    /// @notice What `activate` may mint now; the largest uint256 if there is no cap.
    function mintAllowance() external view returns (uint256);

    /// @notice Which revision of the registry's code this is. The first has no such call.
    function revision() external view returns (uint256);

    /// @notice Governor: widens the perimeter, at once.
    function addAdapter(address adapter) external;

    /// @notice Governor: lists an AO key for new ceremonies, or replaces its attestation.
    function acceptOracle(bytes32 key, bytes calldata attestation) external;

    /// @notice Governor: unlists and bars an AO key. It goes on serving its instances, but they get no new mint.
    function removeOracle(bytes32 key) external;

    /// @notice Governor: bars a key that is not listed. The first revision kept no mark of the keys that it removed.
    function barOracle(bytes32 key) external;

    /// @notice Governor: records which reserves pay from which redemption, at once.
    function setReserves(Reserves calldata record) external;

    /// @notice Governor: caps what is minted in any 24 hours from now, or with 0 lifts the cap.
    function setMintCap(uint64 perDay) external;

    /// @notice Governor: sets a redemption's minimum and fee, at once, but a higher fee only after `T_op`.
    function setRedemptionTerms(uint64 minimum, uint64 fee) external;

    /// @notice Governor: lowers `leastT3` to what the Pending and Active records need.
    /// @param fresh Whether this is the first page.
    /// @param ids The next page of the ids of all records, in ascending order.
    /// @return complete Whether every record has now been seen. Nothing changes before that.
    function recountExits(bool fresh, bytes32[] calldata ids) external returns (bool complete);

    /// @notice Governor: lists an AO version or moves its expiry, never below the lesser of the old one and now + T3.
    function setVersion(bytes calldata pcr0, uint40 expiry) external;

    /// @notice Governor: replaces the operator at once, so that a stolen key can be revoked. It must have no code.
    function setOperator(address operator) external;

    /// @notice Governor: names its successor, or with 0 withdraws the nomination.
    function nominateGovernor(address nominee) external;

    /// @notice Nominee: becomes the governor.
    function acceptGovernor() external;

    /// @notice Governor: announces a change, which matures after T3.
    function queue(Change calldata change) external returns (uint32 id);

    /// @notice Governor: makes a matured change.
    function execute(uint32 id) external;

    /// @notice Governor: drops a queued change.
    function cancel(uint32 id) external;

    function settings() external view returns (Settings memory);
    function adapters() external view returns (address[] memory);

    /// @notice The changes that wait, oldest first.
    function queued() external view returns (Queued[] memory);

    /// @notice 0 for a version that is not listed.
    function expiryOf(bytes calldata pcr0) external view returns (uint40);

    /// @notice The keccak256 of an accepted key's attestation, which the journal holds; 0 for any other key.
    function attestationHashOf(bytes32 key) external view returns (bytes32);

    /// @notice All 0 while there is no record.
    function reserves() external view returns (Reserves memory);

    /// @notice 0 means not set.
    function limits() external view returns (uint64 mintPerDay, RedemptionTerms memory redemption);

    /// @notice Whether a listed adapter's debt counts against an account's other tokens.
    function subtractsDebt(address adapter) external view returns (bool);

    /// @notice The least that T3 may be set to.
    function leastT3() external view returns (uint256);
}
